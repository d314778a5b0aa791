//! Runs the source's writes on the engine.
//!
//! The source alone decides when a key expires, and sends a DEL then. A write that arrives late
//! must still find a key whose deadline has passed here. So writes run under a clock that stands
//! before all deadlines, and a lease in the system database stops every member from freeing expired
//! keys.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use causeway_engine::{Engine, Session};
use causeway_rdb::Item;
use causeway_store::SYSTEM_DB;
use causeway_store::number::parse_integer;
use redis_protocol::resp2::decode::decode;
use tokio::runtime::Handle;
use tracing::warn;

use super::source::Source;
use crate::client::Frame;
use crate::migrate::display::describe_key;
use crate::shared::{Clock, EngineLock, Shutdown, WriteGuard};
use crate::storage::Storage;

const LEASE_KEY: &[u8] = b"following";
const LEASE: Duration = Duration::from_secs(180);
const LEASE_RENEWAL: Duration = Duration::from_secs(30);
const BEFORE_ALL_DEADLINES_MS: u64 = 1;
const COPY_BATCH_BYTES: usize = 32 << 10;
const REFUSAL_PAUSE: Duration = Duration::from_millis(50);

pub type Words = Vec<Vec<u8>>;

pub fn is_named(request: &Words, name: &str) -> bool {
    request.first().is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes()))
}

/// The follower needs these parts of the member that it writes to.
#[derive(Clone)]
pub struct Destination {
    pub engine: Arc<EngineLock>,
    pub storage: Arc<Storage>,
    pub shutdown: Shutdown,
    pub clock: Clock,
}

pub struct Applier<'a> {
    destination: &'a Destination,
    source: &'a Source,
    runtime: Handle,
    session: Session,
    /// The source has selected this database, which may not exist here.
    db: u64,
    lease_renewed: Option<Instant>,
    has_copied: bool,
    /// These requests of the initial copy wait to be applied, each in its database.
    copied: Vec<(u64, Words)>,
    copied_bytes: usize,
}

impl<'a> Applier<'a> {
    pub fn new(destination: &'a Destination, source: &'a Source, runtime: Handle) -> Self {
        Self {
            destination,
            source,
            runtime,
            session: destination.engine.shared_state().internal_session(),
            db: 0,
            lease_renewed: None,
            has_copied: false,
            copied: Vec::new(),
            copied_bytes: 0,
        }
    }

    pub fn is_wanted(&self) -> bool {
        !self.source.is_dismissed() && !self.destination.shutdown.has_begun()
    }

    /// Prepares for a full copy. Any copy after the first flushes the data, since keys may have
    /// been deleted meanwhile.
    pub fn begin_copy(&mut self) -> Result<()> {
        (self.db, self.copied_bytes) = (0, 0);
        self.copied.clear();
        if std::mem::replace(&mut self.has_copied, true) {
            warn!("the followed Redis cannot resume its stream; replacing the group's data");
            self.copied.push((0, vec![b"FLUSHALL".to_vec()]));
        }
        self.flush()
    }

    pub fn copy(&mut self, item: Item) -> Result<()> {
        let (db, request) = match item {
            Item::Key { db, key, deadline_ms, payload } => {
                let deadline = deadline_ms.unwrap_or(0).to_string().into();
                let options = [b"ABSTTL".into(), b"REPLACE".into()];
                (
                    db,
                    [b"RESTORE".into(), key, deadline, payload]
                        .into_iter()
                        .chain(options)
                        .collect(),
                )
            }
            Item::Library(source) => {
                (0, vec![b"FUNCTION".into(), b"LOAD".into(), b"REPLACE".into(), source])
            }
            Item::Module { module, key } => {
                let what = key.map_or("data".to_owned(), |(db, key)| describe_key(db, &key));
                self.source.note_left_out(&what, &format!("it belongs to the module {module}"));
                return Ok(());
            }
            Item::Property { name, value } => {
                // A source that is itself a replica does not begin its stream with SELECT.
                if name == b"repl-stream-db" {
                    self.db = parse_db(&value).unwrap_or(0);
                }
                return Ok(());
            }
        };
        self.copied_bytes += request.iter().map(Vec::len).sum::<usize>();
        self.copied.push((db, request));
        if self.copied_bytes >= COPY_BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        let mut engine = self.lock_for_writing()?;
        self.session.frozen_now_ms = Some(BEFORE_ALL_DEADLINES_MS);
        for (db, request) in std::mem::take(&mut self.copied) {
            if self.enter(db, &request) {
                self.run(&mut engine, &request);
            }
        }
        self.copied_bytes = 0;
        self.commit(engine);
        Ok(())
    }

    /// Applies all of the units or, with an error, none. A unit is one request or one transaction.
    pub fn apply(&mut self, units: &[Vec<Words>]) -> Result<()> {
        let mut engine = self.lock_for_writing()?;
        for unit in units {
            let is_timed = unit.iter().any(needs_real_clock);
            self.session.frozen_now_ms = (!is_timed).then_some(BEFORE_ALL_DEADLINES_MS);
            self.session.db = u8::try_from(self.db).ok().filter(|&db| db < SYSTEM_DB).unwrap_or(0);
            for request in unit {
                self.apply_request(&mut engine, request);
            }
        }
        self.commit(engine);
        Ok(())
    }

    fn apply_request(&mut self, engine: &mut Engine, request: &Words) {
        let is_any = |names: &[&str]| names.iter().any(|name| is_named(request, name));
        if request.is_empty() || is_any(&["ping", "replconf"]) {
            return;
        }
        if is_named(request, "select") {
            self.db = request.get(1).and_then(|db| parse_db(db)).unwrap_or(u64::MAX);
            if self.db < u64::from(SYSTEM_DB) {
                self.run(engine, request);
            }
        } else if is_any(&["multi", "exec", "flushall", "function", "publish", "spublish"])
            || self.has_database(self.db, request)
        {
            self.run(engine, request);
        }
    }

    /// Selects the database for a request, and returns whether it exists here.
    fn enter(&mut self, db: u64, request: &Words) -> bool {
        let exists = self.has_database(db, request);
        if exists {
            self.session.db = db as u8;
        }
        exists
    }

    fn has_database(&self, db: u64, request: &Words) -> bool {
        let exists = db < u64::from(SYSTEM_DB);
        if !exists {
            self.source
                .note_left_out(&describe_request(db, request), "there are only 16 databases");
        }
        exists
    }

    fn run(&mut self, engine: &mut Engine, request: &Words) {
        let words: Vec<&[u8]> = request.iter().map(Vec::as_slice).collect();
        let reply = engine.run(&mut self.session, &words);
        if reply.starts_with(b"-") || is_named(request, "exec") {
            let frames = match decode(&reply) {
                Ok(Some((Frame::Array(frames), _))) => frames,
                Ok(Some((frame, _))) => vec![frame],
                _ => Vec::new(),
            };
            for frame in frames {
                if let Frame::Error(why) = frame {
                    self.source
                        .note_left_out(&describe_request(self.session.db.into(), request), &why);
                }
            }
        }
    }

    /// Waits while the member refuses writes, rather than lose them.
    fn lock_for_writing(&mut self) -> Result<WriteGuard<'a>> {
        loop {
            ensure!(self.is_wanted(), "dismissed");
            let mut engine = self.destination.engine.write();
            if takes_writes(&engine) {
                self.renew_lease(&mut engine);
                return Ok(engine);
            }
            drop(engine);
            std::thread::sleep(REFUSAL_PAUSE);
        }
    }

    /// A write that the disk does not take now is applied all the same, and is logged
    /// later.
    fn commit(&self, engine: WriteGuard) {
        drop(engine);
        let _ = self.runtime.block_on(self.destination.storage.commit());
    }

    pub fn keep_lease(&mut self) {
        let mut engine = self.destination.engine.write();
        if takes_writes(&engine) {
            self.renew_lease(&mut engine);
        }
    }

    fn renew_lease(&mut self, engine: &mut Engine) {
        if self.lease_renewed.is_none_or(|renewed| renewed.elapsed() >= LEASE_RENEWAL) {
            let deadline_ms = self.destination.clock.now_ms() + LEASE.as_millis() as u64;
            engine.with_writer(SYSTEM_DB, |writer| writer.put(LEASE_KEY, b"", Some(deadline_ms)));
            self.lease_renewed = Some(Instant::now());
        }
    }

    pub fn finish(self) {
        let mut engine = self.destination.engine.write();
        if self.lease_renewed.is_some()
            && takes_writes(&engine)
            && !self.destination.shutdown.has_begun()
        {
            engine.with_writer(SYSTEM_DB, |writer| writer.delete(LEASE_KEY));
        }
        engine.disconnect(self.session);
    }
}

fn takes_writes(engine: &Engine) -> bool {
    !engine.is_loading() && engine.write_refusal().is_none()
}

fn parse_db(text: &[u8]) -> Option<u64> {
    parse_integer(text)?.try_into().ok()
}

/// Tells whether a request reads the time. Consumer groups record it, and Redis before 7.0 sends
/// TTLs as durations.
fn needs_real_clock(request: &Words) -> bool {
    let has = |option: &str| {
        request.iter().skip(3).any(|word| word.eq_ignore_ascii_case(option.as_bytes()))
    };
    ["xclaim", "xgroup", "xreadgroup", "expire", "pexpire", "setex", "psetex", "eval", "evalsha"]
        .iter()
        .any(|name| is_named(request, name))
        || (is_named(request, "set") && (has("ex") || has("px")))
        || (is_named(request, "restore") && !has("absttl"))
}

fn describe_request(db: u64, request: &Words) -> String {
    match &request[..] {
        [name, key, ..] => format!("{} of {}", name.escape_ascii(), describe_key(db, key)),
        _ => request.concat().escape_ascii().to_string(),
    }
}
