//! Serves Redis's replication protocol, for Redis replicas and for backup and change-capture tools.
//!
//! A replica gets an RDB file of one instant, and then the merged result of every later write as
//! plain commands. While no replica is attached or likely to resume, nothing is recorded.

mod backlog;
mod commands;
mod copy;
mod feed;
mod link;

use std::collections::BTreeMap;
use std::sync::Arc;

use causeway_polog::Dataset;
use causeway_resp::Reply;
use causeway_settings::Settings;

use self::feed::Feed;
use self::link::Link;
pub(crate) use self::link::Wishes;
use crate::client::{Client, ClientId};
use crate::data_access::DataAccess;
use crate::host::Info;
use crate::stats::Stats;

pub(crate) struct Replicas {
    wishes: BTreeMap<ClientId, Wishes>,
    links: Vec<Link>,
    feed: Option<Feed>,
    /// This names the stream. It changes whenever a change may have gone unrecorded.
    history: String,
    /// The stream had this length when the last replica was attached, at this time.
    last_served: (u64, u64),
    counts: SyncCounts,
    random: fastrand::Rng,
}

#[derive(Default)]
struct SyncCounts {
    full: u64,
    resumed: u64,
    refused: u64,
}

impl Replicas {
    pub fn new(history: String, seed: u64) -> Self {
        Self {
            wishes: BTreeMap::new(),
            links: Vec::new(),
            feed: None,
            history,
            last_served: (0, 0),
            counts: SyncCounts::default(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    #[inline]
    pub fn is_active(&self) -> bool {
        self.feed.is_some() || !self.links.is_empty()
    }

    pub fn has(&self, id: ClientId) -> bool {
        self.links.iter().any(|link| link.client.id == id)
    }

    pub fn wishes_of(&mut self, id: ClientId) -> &mut Wishes {
        self.wishes.entry(id).or_default()
    }

    /// Makes a client a replica. With PSYNC it names a history, and the next byte that it needs.
    pub fn attach(&mut self, client: Arc<Client>, place: Option<(&[u8], i64)>, now_ms: u64) {
        let wishes = self.wishes.remove(&client.id).unwrap_or_default();
        let mut link = Link::new(client, wishes, place.is_some(), now_ms);
        let missed = place.and_then(|(history, next)| {
            let is_known = history == self.history.as_bytes() && !link.wishes.is_file_only;
            self.feed.as_ref().filter(|_| is_known)?.backlog.since(next.try_into().ok()?)
        });
        if let Some(missed) = missed {
            link.resume(&self.history, &missed);
            self.counts.resumed += 1;
        } else {
            self.counts.full += 1;
            self.counts.refused += u64::from(place.is_some_and(|(history, _)| history != b"?"));
        }
        self.links.push(link);
    }

    pub fn acknowledge(&mut self, id: ClientId, offset: u64, now_ms: u64) {
        let link = self.links.iter_mut().find(|link| link.client.id == id);
        link.into_iter().for_each(|link| link.acknowledge(offset, now_ms));
    }

    /// The link of a closed client goes at the next tick.
    pub fn forget(&mut self, id: ClientId) {
        self.wishes.remove(&id);
        let link = self.links.iter().find(|link| link.client.id == id);
        link.inspect(|link| link.client.mailbox.close());
    }

    /// Follows an atomic unit, so that its changes become one transaction.
    #[inline]
    pub fn end_unit(&mut self, data: &mut DataAccess, now_ms: u64) {
        if let Some(feed) = &mut self.feed {
            feed.take_changes(data.replica.dataset_mut(), now_ms);
        }
    }

    /// Does the work that time calls for. Returns whether more can be done at once.
    pub fn tick(&mut self, data: &mut DataAccess, now_ms: u64) -> bool {
        let (dataset, settings) = (data.replica.dataset_mut(), &data.settings);
        let mut has_more = false;
        self.links.retain_mut(|link| {
            has_more |= link.send_slice(dataset);
            let stays = link.client.is_open() && link.keep_alive(settings, now_ms);
            if !stays {
                link.close(dataset);
            }
            stays
        });
        let Some(feed) = &mut self.feed else { return has_more };
        if self.links.iter().any(|link| !link.wishes.is_file_only) {
            feed.ping_if_due(settings, now_ms);
            self.last_served = (feed.backlog.end(), now_ms);
        }
        let (offset, time_ms) = self.last_served;
        let idle_s = now_ms.saturating_sub(time_ms) / 1000;
        if offset + 1 < feed.backlog.first() || (1..=idle_s).contains(&settings.repl_backlog_ttl_s)
        {
            self.stop_feed(dataset);
        }
        has_more
    }

    /// Sends the replicas what has changed. No atomic unit may be under way.
    pub fn send(&mut self, data: &mut DataAccess, stats: &Stats, now_ms: u64) {
        let is_loading = data.is_loading();
        let (dataset, settings) = (data.replica.dataset_mut(), &data.settings);
        if is_loading || self.feed.as_ref().is_some_and(|feed| !feed.follows(dataset)) {
            self.links.drain(..).for_each(|mut link| link.close(dataset));
            return self.stop_feed(dataset);
        }
        let has_newcomer = self.links.iter().any(Link::is_waiting);
        self.feed.iter_mut().filter(|_| has_newcomer).for_each(Feed::end_pause);
        let is_current = self.feed.as_mut().is_none_or(|feed| feed.take_changes(dataset, now_ms));
        let fresh = self.feed.as_mut().map(|feed| feed.take_fresh(settings)).unwrap_or_default();
        self.links.retain_mut(|link| {
            if !fresh.is_empty() {
                link.send_stream(&fresh);
            }
            let is_over = link.is_over(&settings.client_output_buffer_limit.replica, now_ms);
            if is_over {
                stats.output_limit_disconnections.add(1);
                link.close(dataset);
            }
            !is_over
        });
        if has_newcomer && dataset.prepare_for_snapshot() && is_current {
            self.begin_copies(dataset, now_ms);
        }
    }

    fn begin_copies(&mut self, dataset: &mut Dataset, now_ms: u64) {
        dataset.settle();
        let offset = self.offset();
        for link in self.links.iter_mut().filter(|link| link.is_waiting()) {
            if !link.wishes.is_file_only {
                let feed = self.feed.get_or_insert_with(|| Feed::start(dataset, offset, now_ms));
                feed.expect_newcomer();
                self.last_served = (offset, now_ms);
            }
            link.begin_copy(
                dataset,
                (&self.history, offset),
                random_name(&mut self.random),
                now_ms,
            );
        }
    }

    fn stop_feed(&mut self, dataset: &mut Dataset) {
        if let Some(feed) = self.feed.take() {
            self.last_served.0 = feed.backlog.end();
            self.history = random_name(&mut self.random);
            feed.stop(dataset);
        }
    }
}

/// These methods describe the replicas.
impl Replicas {
    /// Counts the memory that the stream holds.
    pub fn buffer_bytes(&self) -> usize {
        let backlog = self.feed.as_ref().map_or(0, |feed| feed.backlog.capacity());
        backlog + self.links.iter().map(Link::unsent_bytes).sum::<usize>()
    }

    pub fn write_info(&self, settings: &Settings, now_ms: u64, info: &mut Info) {
        info.field("connected_slaves", self.followers().count());
        for (number, link) in self.followers().enumerate() {
            let (address, port, state) = (link.address(), link.wishes.port, link.state());
            let (offset, lag) = (link.acknowledged, now_ms.saturating_sub(link.heard_ms) / 1000);
            let value = format!("ip={address},port={port},state={state},offset={offset},lag={lag}");
            info.field(&format!("slave{number}"), value);
        }
        let kept = self.feed.as_ref().map(|feed| feed.backlog.first()..feed.backlog.end() + 1);
        info.field("master_failover_state", "no-failover");
        info.field("master_replid", &self.history);
        info.field("master_replid2", "0".repeat(NAME_DIGITS));
        info.field("master_repl_offset", self.offset());
        info.field("second_repl_offset", -1);
        info.field("repl_backlog_active", u8::from(kept.is_some()));
        info.field("repl_backlog_size", settings.repl_backlog_size);
        let kept = kept.unwrap_or_default();
        info.field("repl_backlog_first_byte_offset", kept.start);
        info.field("repl_backlog_histlen", kept.end - kept.start);
    }

    pub fn write_counts(&self, info: &mut Info) {
        info.field("sync_full", self.counts.full);
        info.field("sync_partial_ok", self.counts.resumed);
        info.field("sync_partial_err", self.counts.refused);
    }

    /// Writes the part of ROLE's reply that follows `master`.
    pub fn write_role(&self, reply: &mut Reply) {
        let online: Vec<_> = self.followers().filter(|link| link.is_online()).collect();
        reply.unsigned(self.offset());
        reply.array(online.len());
        for link in online {
            let (port, offset) = (link.wishes.port.to_string(), link.acknowledged.to_string());
            reply.bulks([link.address(), &port, &offset]);
        }
    }

    fn followers(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.client.is_open() && !link.wishes.is_file_only)
    }

    fn offset(&self) -> u64 {
        self.feed.as_ref().map_or(self.last_served.0, |feed| feed.backlog.end())
    }
}

/// Redis gives a history, and the mark at the end of a file, this many hexadecimal digits.
const NAME_DIGITS: usize = 40;

fn random_name(random: &mut fastrand::Rng) -> String {
    (0..NAME_DIGITS).map(|_| random.digit(16)).collect()
}
