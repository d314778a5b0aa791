//! Chooses the key to evict.

use causeway_data::View;
use causeway_settings::MaxmemoryPolicy::*;
use causeway_settings::MaxmemoryPolicy::{self};
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::{Database, Entry};

const POOL_LEN: usize = 16;
/// So many keys are tried for one that is not on its way from another shard.
const DRAWS: usize = 64;

/// Keeps the least valuable keys that sampling has met, which brings a few samples close to true
/// LRU.
#[derive(Default)]
pub(super) struct Pool {
    /// The candidates are sorted with the stalest last.
    candidates: Vec<Candidate>,
}

struct Candidate {
    staleness: u64,
    db: u8,
    key: Vec<u8>,
}

impl Pool {
    /// Returns the database and name of the key to evict, or `None` if the policy allows none.
    pub fn next(&mut self, view: View) -> Option<(u8, Vec<u8>)> {
        let mut victims = std::iter::from_fn(|| self.any_next(view)).take(DRAWS);
        victims.find(|(db, key)| !view.dataset.db(*db).is_incoming(key))
    }

    fn any_next(&mut self, view: View) -> Option<(u8, Vec<u8>)> {
        let policy = view.settings.maxmemory_policy;
        let (db, entry) = match policy {
            NoEviction => return None,
            VolatileTtl => soonest_to_expire(view)?,
            AllkeysRandom | VolatileRandom => sample(view, &mut view.random())?,
            AllkeysLru | AllkeysLfu | VolatileLru | VolatileLfu => return self.stalest(view),
        };
        Some((db, entry.key().to_vec()))
    }

    /// Returns the stalest candidate. The loop ends, because each round drops a candidate, and one
    /// that was just sampled is always valid.
    fn stalest(&mut self, view: View) -> Option<(u8, Vec<u8>)> {
        let (policy, mut random) = (view.settings.maxmemory_policy, view.random());
        loop {
            for _ in 0..view.settings.maxmemory_samples {
                let (db, entry) = sample(view, &mut random)?;
                self.offer(db, entry.key(), staleness(policy, view.dataset.db(db), entry));
            }
            while let Some(candidate) = self.candidates.pop() {
                let database = view.dataset.db(candidate.db);
                let is_still_stale = database.get(&candidate.key).is_some_and(|entry| {
                    (!is_volatile(policy) || entry.deadline_ms().is_some())
                        && staleness(policy, database, entry) >= candidate.staleness
                });
                if is_still_stale {
                    return Some((candidate.db, candidate.key));
                }
            }
        }
    }

    fn offer(&mut self, db: u8, key: &[u8], staleness: u64) {
        let at = self.candidates.partition_point(|held| held.staleness < staleness);
        if at > 0 || self.candidates.len() < POOL_LEN {
            self.candidates.insert(at, Candidate { staleness, db, key: key.to_vec() });
        }
        if self.candidates.len() > POOL_LEN {
            self.candidates.remove(0);
        }
    }
}

/// Under LFU, idleness only breaks ties.
fn staleness(policy: MaxmemoryPolicy, database: &Database, entry: &Entry) -> u64 {
    let usage = database.usage();
    let by_frequency = matches!(policy, AllkeysLfu | VolatileLfu);
    let rarity = if by_frequency { u8::MAX - usage.frequency(entry) } else { 0 };
    u64::from(rarity) << 32 | u64::from(usage.idle_seconds(entry))
}

fn is_volatile(policy: MaxmemoryPolicy) -> bool {
    matches!(policy, VolatileLru | VolatileLfu | VolatileRandom | VolatileTtl)
}

/// Picks any key that the policy allows, from the clients' databases in proportion to their size.
fn sample<'a>(view: View<'a>, random: &mut fastrand::Rng) -> Option<(u8, &'a Entry)> {
    let volatile = is_volatile(view.settings.maxmemory_policy);
    let len =
        |db| if volatile { view.dataset.db(db).expiring_len() } else { view.dataset.db(db).len() };
    let mut rank = random.usize(..(0..SYSTEM_DB).map(len).sum::<usize>().max(1));
    let db =
        (0..SYSTEM_DB).find(|&db| rank.checked_sub(len(db)).map(|rest| rank = rest).is_none())?;
    let database = view.dataset.db(db);
    Some((db, if volatile { database.random_expiring(random) } else { database.random(random) }?))
}

fn soonest_to_expire(view: View<'_>) -> Option<(u8, &Entry)> {
    let firsts = (0..SYSTEM_DB).filter_map(|db| {
        let database = view.dataset.db(db);
        Some((db, database.by_deadline().find(|it| !database.is_incoming(it.key()))?))
    });
    firsts.min_by_key(|(_, entry)| entry.deadline_ms())
}
