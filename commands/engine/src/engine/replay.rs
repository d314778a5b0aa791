//! Repeats the writes that another server has made, from its replication stream or its log.
//!
//! That server has admitted them, so none is queued, limited or forwarded, and one that fails takes
//! no other with it. It also decides alone when a key expires, and sends a delete then. A write
//! that is repeated late must still find a key whose deadline has passed here, so it runs under a
//! clock that is set back.

use causeway_data::table::{Flags, Handler};
use causeway_resp::{Error, Reply, Result};
use causeway_store::number::parse_integer;

use super::Engine;
use crate::execution::Context;
use crate::rows::{Nesting, Request, Row};
use crate::session::Session;

const BEFORE_ALL_DEADLINES_MS: u64 = 1;

/// One atomic unit of repeated writes, which ends when this is dropped.
pub struct Replay<'a> {
    engine: &'a mut Engine,
    session: &'a mut Session,
}

impl<'a> Replay<'a> {
    /// `session` is an internal one.
    pub fn begin(engine: &'a mut Engine, session: &'a mut Session) -> Self {
        let now_ms = engine.state.now_ms();
        engine.state.data.replica.begin(now_ms);
        Self { engine, session }
    }

    pub fn dataset(&self) -> &causeway_polog::Dataset {
        self.engine.replica().dataset()
    }

    /// Repeats one write. A command that changes no data is passed over if it only reads, and
    /// refused otherwise.
    pub fn run(&mut self, db: u8, words: &[&[u8]]) -> Result {
        let row = self.engine.state.shared.rows.check(&Request::new(words))?;
        if matches!(row.handler, Handler::Read(_)) {
            return Ok(());
        }
        if !row.has(Flags::WRITE | Flags::MAY_REPLICATE) || row.has(Flags::ADMIN) {
            return Err(Error::fixed("ERR this command is not a write"));
        }
        let now_ms = self.time_for(db, row, words);
        self.session.db = db;
        let mut context = Context::new(&mut self.engine.state, self.engine.handlers, self.session);
        (context.call.now_ms, context.nesting) = (now_ms, Nesting::Transaction);
        let mut reply = Reply::default();
        let result = context.invoke(row, words, &mut reply);
        context.finish();
        // A script writes its own error, and returns none.
        result.and_then(|()| match &reply.bytes[..] {
            [b'-', text @ ..] => Err(Error::new(String::from_utf8_lossy(text).trim_end().into())),
            _ => Ok(()),
        })
    }

    /// A command that reads the time gets the latest at which its keys are still live.
    fn time_for(&self, db: u8, row: &Row, words: &[&[u8]]) -> u64 {
        if !reads_time(row, words) {
            return BEFORE_ALL_DEADLINES_MS;
        }
        let database = self.engine.replica().dataset().db(db);
        let deadlines = row.keys_of(words).filter_map(|key| database.get(key)?.deadline_ms());
        deadlines.fold(self.engine.state.now_ms(), u64::min)
    }
}

impl Drop for Replay<'_> {
    fn drop(&mut self) {
        self.engine.serve_waiting_clients();
    }
}

/// Consumer groups record the time, and Redis before 7.0 sends scripts, and TTLs as durations. A
/// log that another program wrote may hold any command that does either.
fn reads_time(row: &Row, words: &[&[u8]]) -> bool {
    let is = |word: &[u8], name: &str| word.eq_ignore_ascii_case(name.as_bytes());
    let has_duration = |from: usize| {
        let options = words.iter().skip(from).take_while(|word| !is(word, "fields"));
        options.zip(words.iter().skip(from + 1)).any(|(option, value)| {
            (is(option, "ex") || is(option, "px")) && parse_integer(value).is_some()
        })
    };
    match row.full_name.as_str() {
        "expire" | "pexpire" | "hexpire" | "hpexpire" | "setex" | "psetex" => true,
        "xclaim" | "xautoclaim" | "xreadgroup" | "eval" | "evalsha" | "fcall" => true,
        "xadd" => words.contains(&&b"*"[..]),
        "getex" | "hgetex" | "hsetex" => has_duration(2),
        "set" => has_duration(3),
        "msetex" => parse_integer(words[1])
            .is_some_and(|pairs| has_duration(2 + 2 * (pairs as usize).min(words.len()))),
        "restore" => words[2] != b"0" && !words[4..].iter().any(|word| is(word, "absttl")),
        name => name.starts_with("xgroup|"),
    }
}
