//! Announcing expiry: the keyspace event, and the invalidation of clients' caches.
//!
//! Reclaiming an expired key waits for every member, and clients must not. So each member announces
//! a deadline by its own clock: on its next tick, or just before an operation that touches the key
//! if that comes first. The keyspace marks what is announced, so it happens once. The mark is local
//! and is not stored.
//!
//! An announcement reaches clients' observers as a [signal](TOPIC) that is never sent. The
//! `expired` and `hexpired` events still travel with the removals, for members of level 1;
//! observers here ignore them.

use causeway_polog::{Action, Change, Dataset, Op};
use causeway_store::keyspace::{Entry, Expiry};
use causeway_store::value::Value;
use causeway_store::{Cell, SYSTEM_DB, Space};

use crate::event::Event;

/// The topic of a signal whose body is an [`Expiry`].
pub const TOPIC: u8 = 16;
/// Keys and fields announced in one database in one call.
const SLICE: usize = 1024;

type Observer<'a> = &'a mut dyn FnMut(&Op);

/// Announces one slice of what is due in every database. Returns whether more is.
pub fn announce_due(dataset: &mut Dataset, now_ms: u64, observer: Observer) -> bool {
    let mut has_more = false;
    for db in 0..SYSTEM_DB {
        let database = dataset.db_mut(db);
        database.reopen_deadlines(now_ms);
        let mut budget = SLICE;
        while budget > 0
            && let Some(key) = database.next_to_announce(now_ms).map(<[u8]>::to_vec)
        {
            let expiry = database.announce(&key, now_ms, None, budget);
            budget = budget.saturating_sub(expiry.fields.max(1));
            tell(db, &key, expiry, observer);
        }
        has_more |= budget == 0;
    }
    has_more
}

/// Announces what had expired at `time_ms` of the key that `op` is about to change.
#[inline]
pub fn announce_before(dataset: &mut Dataset, op: &Op, time_ms: u64, observer: Observer) {
    let (field, limit) = match op.action {
        Action::Event(code) if code != Event::Expired as u8 => return,
        Action::Signal { .. } | Action::Flush | Action::Swap(_) => return,
        Action::Write(cell, _) => (Some(cell.name), SLICE),
        _ => (None, usize::MAX),
    };
    let database = dataset.db_mut(op.db);
    if database.has_to_announce(time_ms) && op.db != SYSTEM_DB {
        tell(op.db, op.key, database.announce(op.key, time_ms, field, limit), observer);
    }
}

/// Announces ahead of other members' operations, which were issued at another time by another
/// clock.
#[derive(Default)]
pub(crate) struct DeliveryAnnouncer {
    /// The wall time here.
    now_ms: u64,
    /// The fields just removed that had expired at their origin and not yet here.
    early_fields: usize,
}

impl DeliveryAnnouncer {
    pub fn set_wall_ms(&mut self, wall_ms: u64) {
        self.now_ms = wall_ms;
    }

    /// A late write that was issued before the deadline did not find its key expired. A key that
    /// its origin did find expired is about to go, whatever the clock here says.
    #[inline]
    pub fn before(&mut self, dataset: &mut Dataset, op: &Op, issued_ms: u64, observer: Observer) {
        let mut time_ms = issued_ms.min(self.now_ms);
        match op.action {
            Action::Write(Cell { space: Space::FieldDeadline, name }, Change::Remove) => {
                if let Some(Value::Hash(hash)) = dataset.db(op.db).get(op.key).map(Entry::value) {
                    let is_early = |deadline_ms| (self.now_ms..issued_ms).contains(&deadline_ms);
                    self.early_fields += usize::from(hash.deadline_ms(name).is_some_and(is_early));
                }
            }
            Action::Event(code) => {
                let fields = std::mem::take(&mut self.early_fields);
                if code == Event::Expired as u8 {
                    time_ms = issued_ms;
                } else if code == Event::Hexpired as u8 && fields > 0 {
                    let is_emptied = dataset.db(op.db).get(op.key).is_none();
                    let expiry =
                        Expiry { deadline_ms: time_ms, fields, is_emptied, is_whole: false };
                    tell(op.db, op.key, expiry, observer);
                }
            }
            _ => {}
        }
        announce_before(dataset, op, time_ms, observer);
    }
}

#[cold]
fn tell(db: u8, key: &[u8], expiry: Expiry, observer: Observer) {
    if (expiry.is_whole || expiry.fields > 0)
        && let Ok(body) = postcard::to_slice(&expiry, &mut [0; 32])
    {
        observer(&Op { db, key, action: Action::Signal { topic: TOPIC, body } });
    }
}
