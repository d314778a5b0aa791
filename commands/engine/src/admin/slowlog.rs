//! SLOWLOG.

use std::collections::VecDeque;

use crate::engine::{Context, OwnedWords, redact};
use crate::session::Client;
use crate::table::{Command, Flags, Row};
use crate::{Args, Error, Reply, Result};

const MAX_WORDS: usize = 32;
const MAX_WORD_BYTES: usize = 128;
const FLAGS: Flags = Flags::ADMIN.union(Flags::LOADING);

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("get", -2, get).flags(FLAGS).summary("Lists the latest slow commands."),
    Command::control("len", 2, len).flags(FLAGS).summary("Counts the entries."),
    Command::control("reset", 2, reset).flags(FLAGS).summary("Drops the entries."),
];

#[derive(Default)]
pub(crate) struct SlowLog {
    /// The latest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

struct Entry {
    id: u64,
    time_s: u64,
    elapsed_us: u64,
    words: OwnedWords,
    addr: String,
    client_name: String,
}

impl SlowLog {
    #[cold]
    pub fn add(
        &mut self,
        client: &Client,
        row: &Row,
        words: &[&[u8]],
        now_us: u64,
        elapsed_us: u64,
        max_len: usize,
    ) {
        let shown = if words.len() > MAX_WORDS { MAX_WORDS - 1 } else { words.len() };
        let mut kept: OwnedWords = redact(row, words).take(shown).map(shorten).collect();
        if shown < words.len() {
            kept.push(format!("... ({} more arguments)", words.len() - shown).into());
        }
        self.entries.push_front(Entry {
            id: self.next_id,
            time_s: now_us / 1_000_000,
            elapsed_us,
            words: kept,
            addr: client.endpoints.addr.clone(),
            client_name: client.profile.lock().name.clone(),
        });
        self.entries.truncate(max_len);
        self.next_id += 1;
    }
}

fn shorten(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(MAX_WORD_BYTES) {
        None | Some((_, [])) => word.to_vec(),
        Some((start, rest)) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
    }
}

fn get(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let count = if args.is_empty() { Ok(10) } else { args.integer() };
    args.end().map_err(|_| Error::subcommand_syntax(args.request()))?;
    let Ok(count @ -1..) = count else {
        return Err(Error::fixed("ERR count should be greater than or equal to -1"));
    };
    let log = context.engine.slow_log.lock();
    let entries = log.entries.iter().take(usize::try_from(count).unwrap_or(usize::MAX));
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        [entry.id, entry.time_s, entry.elapsed_us].into_iter().for_each(|n| reply.unsigned(n));
        reply.bulks(&entry.words);
        reply.bulk(&entry.addr);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

fn len(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.count(context.engine.slow_log.lock().entries.len());
    Ok(())
}

fn reset(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.engine.slow_log.lock().entries.clear();
    reply.ok();
    Ok(())
}
