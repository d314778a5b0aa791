//! Turns a Redis's files into data in an engine: a member's own, or a private one.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use causeway_engine::{Engine, ManualClock};
use causeway_rdb::object::Object;
use causeway_rdb::{self as rdb, Item, payload};
use causeway_replica::Replica;
use causeway_settings::Settings;
use causeway_store::SYSTEM_DB;
use causeway_trcb::OriginId;
use tracing::warn;

use super::{Record, RedisData};
use crate::client;
use crate::migrate::replay::{LeftOut, Replayer};
use crate::shared::{Clock, EngineLock};

/// About this much of the files is applied under one hold of the lock.
const SLICE_BYTES: u64 = 32 << 10;
/// After this many warnings, what is left out is only counted.
const MAX_WARNINGS: u64 = 1000;

/// What came of loading a Redis's files.
#[derive(Default)]
pub struct Loaded {
    pub keys: u64,
    /// This many keys and writes could not be applied. The server log names them.
    pub left_out: u64,
    pub first_left_out: Option<String>,
    /// The log ended in an unfinished write, which Redis would have dropped too.
    pub torn_tail: Option<String>,
}

/// Writes the data into a member's engine, which must be marked as loading so that it frees no key
/// meanwhile. This blocks. A damaged file is found before anything is written.
///
/// `progress` gets the bytes done and the bytes in all, and its error ends the loading.
pub fn load_redis_data(
    data: &RedisData,
    lock: &EngineLock,
    progress: &mut dyn FnMut(u64, u64) -> Result<()>,
) -> Result<Loaded> {
    let bytes = data.bytes();
    let torn_tail = data.read(|_, offset| progress(offset / 2, bytes))?;
    let mut loaded = Loaded { torn_tail: torn_tail.map(|it| it.to_string()), ..Loaded::default() };
    let mut leave_out = |left_out: LeftOut| {
        loaded.left_out += 1;
        loaded.first_left_out.get_or_insert_with(|| left_out.to_string());
        if loaded.left_out <= MAX_WARNINGS {
            warn!("left out {left_out}");
        }
    };
    let mut replayer = Replayer::new(lock.shared_state());
    let mut apply_all = |records: &mut Vec<Record>| {
        let mut engine = lock.write();
        records.drain(..).for_each(|it| apply(&mut replayer, &mut engine, it, &mut leave_out));
    };
    let (mut waiting, mut applied_bytes) = (Vec::new(), 0);
    data.read(|record, offset| {
        waiting.push(record);
        if offset - applied_bytes < SLICE_BYTES {
            return Ok(());
        }
        applied_bytes = offset;
        apply_all(&mut waiting);
        progress((bytes + offset) / 2, bytes)
    })?;
    apply_all(&mut waiting);

    let mut engine = lock.write();
    replayer.finish(&mut engine);
    let sizes = (0..SYSTEM_DB).map(|db| engine.replica().dataset().db(db).len() as u64);
    Ok(Loaded { keys: sizes.sum(), ..loaded })
}

/// The data that a log leads to, held in the memory of this process.
pub struct Replayed {
    engine: Engine,
    now_ms: u64,
}

/// Replays the files in a private engine. A log cannot be sent to a member as it is: its deletes and
/// flushes would hit that member's keys, and its TTLs have run out before their refreshes are read.
pub fn replay_apart(
    data: &RedisData,
    mut progress: impl FnMut(u64),
    mut leave_out: impl FnMut(LeftOut),
) -> Result<Replayed> {
    let now_ms = Clock::with_offset_ms(0).now_ms();
    let random = || getrandom::u64().map_err(|error| anyhow!("no random numbers: {error}"));
    let replica = Replica::lone(OriginId(1), [random()?, random()?, random()?, random()?]);
    let mut settings = Settings::default();
    // The member that takes the result has limits of its own.
    (settings.proto_max_bulk_len, settings.client_reply_limit) = (u32::MAX as usize, usize::MAX);
    let mut engine = Engine::new(replica, settings, Arc::new(ManualClock::new(now_ms)), random()?);
    let mut replayer = Replayer::new(&engine.shared_state());
    data.read(|record, offset| {
        apply(&mut replayer, &mut engine, record, &mut leave_out);
        engine.replica_io().close_batch();
        drop(engine.replica_io().dataset_mut().take_garbage());
        progress(offset);
        Ok(())
    })?;
    Ok(Replayed { engine, now_ms })
}

impl Replayed {
    pub fn key_count(&self) -> u64 {
        (0..SYSTEM_DB).map(|db| self.engine.replica().dataset().db(db).len() as u64).sum()
    }

    pub fn libraries(&mut self) -> Result<Vec<Item>> {
        let mut session = self.engine.shared_state().internal_session();
        let reply = self.engine.run(&mut session, &[b"FUNCTION", b"DUMP"]);
        let payload = client::read_reply(&mut &reply[..]).and_then(client::bulk);
        let sources = rdb::restore_functions(&payload.context("cannot list the libraries")?)?;
        Ok(sources.into_iter().map(Item::Library).collect())
    }

    /// A key that has expired, or whose fields all have, comes with a past deadline and no payload.
    pub fn keys(&self) -> impl Iterator<Item = Item> {
        (0..SYSTEM_DB).flat_map(move |db| {
            self.engine.replica().dataset().db(db).iter().map(move |entry| {
                let (deadline_ms, payload) = if entry.is_live(self.now_ms) {
                    (entry.deadline_ms(), payload::encode(&Object::of(entry.value(), self.now_ms)))
                } else {
                    (Some(1), Vec::new())
                };
                Item::Key { db: db.into(), key: entry.key().to_vec(), deadline_ms, payload }
            })
        })
    }
}

fn apply(
    replayer: &mut Replayer,
    engine: &mut Engine,
    record: Record,
    leave_out: &mut impl FnMut(LeftOut),
) {
    match record {
        Record::Item(item) => replayer.restore(engine, item).unwrap_or_else(leave_out),
        Record::Unit(unit) => replayer.repeat(engine, unit, leave_out),
    }
}
