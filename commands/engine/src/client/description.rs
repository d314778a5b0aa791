//! The line that CLIENT LIST and ACL LOG show for a client.

use std::sync::atomic::Ordering;

use causeway_resp::Reply;
use causeway_resp::reply::Protocol;

use super::{Client, ClientId};
use crate::rows::RowIndex;

/// What a client has subscribed to or waits for. Only the holder of the engine's lock knows this.
#[derive(Default)]
pub(crate) struct Interests {
    /// These count its channels, patterns and shard channels.
    pub subscriptions: [usize; 3],
    pub is_monitor: bool,
    pub is_replica: bool,
    pub is_waiting: bool,
    /// This is set while the client tracks keys, to 0 if it gets its own invalidations.
    pub redirect_id: Option<ClientId>,
    pub is_redirect_broken: bool,
    pub tracks_prefixes: bool,
    /// This is set for the client whose command is running.
    pub running: RequestSize,
}

#[derive(Default)]
pub(crate) struct RequestSize {
    word_bytes: usize,
    encoded_bytes: usize,
}

impl RequestSize {
    pub fn of(words: &[&[u8]]) -> Self {
        let mut encoded = Reply::default();
        encoded.bulks(words);
        let word_bytes = words.iter().map(|word| word.len()).sum();
        Self { word_bytes, encoded_bytes: encoded.bytes.len() }
    }
}

pub(crate) fn describe(
    client: &Client,
    interests: &Interests,
    rows: &RowIndex,
    now_ms: u64,
) -> String {
    let Client { id, endpoints, .. } = client;
    let [sub, psub, ssub] = interests.subscriptions;
    let queued = client.queued.get().cast_signed();
    let profile = client.profile.lock();
    let flags = [
        ('O', interests.is_monitor),
        ('S', interests.is_replica),
        ('P', sub + psub + ssub > 0),
        ('x', queued >= 0),
        ('b', interests.is_waiting),
        ('t', interests.redirect_id.is_some()),
        ('R', interests.is_redirect_broken),
        ('B', interests.tracks_prefixes),
        ('d', client.is_watch_broken.load(Ordering::Relaxed)),
        ('e', profile.no_evict),
        ('T', profile.no_touch),
    ];
    let flags: String = flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).collect();
    let RequestSize { word_bytes, encoded_bytes } = interests.running;
    let input = encoded_bytes.max(client.query_bytes.get() as usize);
    let (queued_bytes, output) =
        (client.queued_bytes.get() as usize, client.mailbox.backlog_bytes());
    let last_row = rows.all().get(client.last_row.get() as usize);
    format!(
        "id={id} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={sub} \
         psub={psub} ssub={ssub} multi={queued} watch={} qbuf={input} qbuf-free=0 \
         argv-mem={word_bytes} multi-mem={queued_bytes} rbs=0 rbp=0 obl=0 oll=0 omem={output} \
         tot-mem={} events=r cmd={} user={} redir={} resp={} lib-name={} lib-ver={}",
        endpoints.addr,
        endpoints.local_addr,
        endpoints.fd,
        profile.name,
        client.age_seconds(now_ms),
        client.idle_seconds(now_ms),
        if flags.is_empty() { "N" } else { &flags },
        client.db.get(),
        profile.watched_keys,
        input + queued_bytes + output,
        last_row.map_or("NULL", |row| &row.full_name),
        profile.user,
        interests.redirect_id.map_or(-1, ClientId::cast_signed),
        if client.protocol() == Protocol::Resp3 { 3 } else { 2 },
        profile.library_name,
        profile.library_version,
    )
}
