//! Repeats on an engine what a Redis sends to a replica or keeps in its files: the items of an RDB
//! file, and then writes.

mod rewrite;
mod slots;

use std::fmt;

use causeway_engine::{Engine, Replay, Session, SharedState};
use causeway_rdb::Item;
use causeway_store::SYSTEM_DB;
use causeway_store::number::parse_integer;

pub use self::slots::ONLY_ONE_DATABASE;
use super::display::describe_key;

pub const TOO_MANY_DATABASES: &str = "there are only 16 databases";

pub type Words = Vec<Vec<u8>>;

/// A unit is one request, or all the requests from MULTI to EXEC.
pub type Unit = Vec<Words>;

pub fn is_named(request: &Words, name: &str) -> bool {
    request.first().is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes()))
}

/// Says whether the requests so far make a unit.
pub fn is_whole(unit: &Unit) -> bool {
    unit.first().is_some_and(|first| !is_named(first, "multi"))
        || unit.last().is_some_and(|last| is_named(last, "exec"))
}

/// Something of the source's that is not here, and why. It is safe to print.
pub struct LeftOut(String);

impl LeftOut {
    pub fn new(what: &str, why: &str) -> Self {
        Self(format!("{what}: {why}").replace(char::is_control, " "))
    }

    /// Describes an item that stands for what its file's reader had to pass over.
    pub fn of(item: &Item) -> Option<Self> {
        Some(match item {
            Item::Module { module, key } => {
                let what = key.as_ref().map_or("data".into(), |(db, key)| describe_key(*db, key));
                Self::new(&what, &format!("it belongs to the module {module}"))
            }
            Item::Foreign { db, key, kind } => {
                Self::new(&describe_key(*db, key), &format!("it is {kind}"))
            }
            Item::Part { db, key, part } => {
                let what = format!("a part of {}", describe_key(*db, key));
                Self::new(&what, &format!("{part} have no counterpart here"))
            }
            Item::Key { .. } | Item::Library(_) | Item::Property { .. } => return None,
        })
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

pub struct Replayer {
    session: Session,
    /// The source has selected this database, which may not exist here.
    db: u64,
}

impl Replayer {
    pub fn new(shared_state: &SharedState) -> Self {
        Self { session: shared_state.internal_session(), db: 0 }
    }

    pub fn restore(&mut self, engine: &mut Engine, item: Item) -> Result<(), LeftOut> {
        let (db, request): (u64, Words) = match item {
            Item::Key { db, key, deadline_ms, payload } => {
                let deadline = deadline_ms.unwrap_or(0).to_string().into();
                let (absolute, replace) = (b"ABSTTL".into(), b"REPLACE".into());
                (db, vec![b"RESTORE".into(), key, deadline, payload, absolute, replace])
            }
            Item::Library(source) => {
                (0, vec![b"FUNCTION".into(), b"LOAD".into(), b"REPLACE".into(), source])
            }
            // Redis before 7.0 goes on to send EVALSHA.
            Item::Property { name, value } if name == b"lua" => {
                (0, vec![b"SCRIPT".into(), b"LOAD".into(), value])
            }
            // A source that is itself a replica does not begin its stream with SELECT.
            Item::Property { name, value } if name == b"repl-stream-db" => {
                self.db = parse_db(&value).unwrap_or(0);
                return Ok(());
            }
            other => return LeftOut::of(&other).map_or(Ok(()), Err),
        };
        run(&mut Replay::begin(engine, &mut self.session), db, &request)
    }

    /// A write that fails is left out alone, and the rest of its unit takes effect.
    pub fn repeat(&mut self, engine: &mut Engine, unit: Unit, mut leave_out: impl FnMut(LeftOut)) {
        let mut replay = Replay::begin(engine, &mut self.session);
        for request in unit.into_iter().filter_map(rewrite::for_this_server) {
            if is_named(&request, "select") {
                self.db = request.get(1).and_then(|db| parse_db(db)).unwrap_or(u64::MAX);
                continue;
            }
            let is_global = ["flushall", "swapdb", "function", "script", "publish", "spublish"]
                .iter()
                .any(|name| is_named(&request, name));
            if let Err(left_out) = run(&mut replay, if is_global { 0 } else { self.db }, &request) {
                leave_out(left_out);
            }
        }
    }

    /// Removes all keys and libraries, for a copy that starts again.
    pub fn clear(&mut self, engine: &mut Engine, leave_out: impl FnMut(LeftOut)) {
        self.db = 0;
        let functions = vec![b"FUNCTION".into(), b"FLUSH".into()];
        self.repeat(engine, vec![vec![b"FLUSHALL".into()], functions], leave_out);
    }

    pub fn finish(self, engine: &mut Engine) {
        engine.disconnect(self.session);
    }
}

fn run(replay: &mut Replay, db: u64, request: &Words) -> Result<(), LeftOut> {
    let left_out = |why: &str| LeftOut::new(&describe_request(db, request), why);
    let here = u8::try_from(db).ok().filter(|&db| db < SYSTEM_DB);
    let keys = replay.dataset().db(0);
    let share;
    let request = match keys.slot_index() {
        None => request,
        Some(_) => {
            share = slots::for_this_shard(keys, db, request).map_err(left_out)?;
            let Some(share) = &share else { return Ok(()) };
            share
        }
    };
    let words: Vec<&[u8]> = request.iter().map(Vec::as_slice).collect();
    let outcome = replay.run(here.ok_or_else(|| left_out(TOO_MANY_DATABASES))?, &words);
    outcome.map_err(|error| left_out(error.text()))
}

fn parse_db(text: &[u8]) -> Option<u64> {
    parse_integer(text)?.try_into().ok()
}

fn describe_request(db: u64, request: &Words) -> String {
    let word = |at: usize| request.get(at).map_or(&[][..], |word| &word[..word.len().min(32)]);
    let (name, second) = (word(0).escape_ascii(), word(1).escape_ascii());
    match &request[..] {
        _ if is_named(request, "function") || is_named(request, "script") => {
            format!("{name} {second}")
        }
        [_, _, key, ..] if is_named(request, "xgroup") || is_named(request, "bitop") => {
            format!("{name} {second} of {}", describe_key(db, key))
        }
        [_, key, ..] => format!("{name} of {}", describe_key(db, key)),
        _ => name.to_string(),
    }
}
