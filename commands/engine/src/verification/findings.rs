//! The keys on which members are proved to differ, and what the majority says of them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use causeway_trcb::{OriginId, View};
use serde::{Deserialize, Serialize};

use super::tree::DbKey;

/// A check looks no further than this many keys, which keeps a standing alarm cheap.
const MOST_FINDINGS: usize = 32;

/// This and [`Finding`] are part of the peer format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Findings(BTreeMap<DbKey, Finding>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Finding {
    /// The members of a side hold the same value. The largest side comes first.
    sides: Vec<Vec<Voter>>,
    /// The first side is more than half of the group, absent members included.
    has_majority: bool,
}

/// A member that takes part in a check.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Voter {
    pub name: String,
    pub origin: OriginId,
}

/// What the background checks have found, without the names of keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Differences {
    pub keys: usize,
    /// The majority has outvoted these members on some key.
    pub odd: Vec<String>,
    /// These are the sides on a key that has no majority, if there is such a key.
    pub undecided: Vec<Vec<String>>,
}

impl Findings {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MOST_FINDINGS
    }

    pub fn contains(&self, key: &DbKey) -> bool {
        self.0.contains_key(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = &DbKey> {
        self.0.keys()
    }

    /// Takes in the digests that members gave for a key, which are either all equal or were taken
    /// with the same writes applied. Members that are absent cannot be cleared by the others.
    pub fn record(&mut self, key: DbKey, votes: &[(&Voter, Option<u64>)], group: View) {
        let mut by_digest = BTreeMap::<_, Vec<_>>::new();
        for &(voter, digest) in votes {
            by_digest.entry(digest).or_default().push(voter.clone());
        }
        let mut sides = Vec::from_iter(by_digest.into_values());
        sides.sort_by_key(|side| (Reverse(side.len()), side[0].name.clone()));
        let size = group.seats().count();
        let has_majority = sides.first().is_some_and(|side| side.len() * 2 > size);
        let is_absent = |it: &Voter| {
            group.seat(&it.name).is_ok() && votes.iter().all(|(voter, _)| voter.name != it.name)
        };
        let loses_majority = sides.len() > 1 && !has_majority && votes.len() < size;
        match self.0.get(&key) {
            Some(old) if old.dissenters().any(is_absent) => {}
            Some(old) if old.has_majority && loses_majority => {}
            _ if sides.len() < 2 => drop(self.0.remove(&key)),
            None if self.is_full() => {}
            _ => drop(self.0.insert(key, Finding { sides, has_majority })),
        }
    }

    /// Takes in that a key is written too often to be compared. What is known of it holds only
    /// while those who dissented are the same origins, since another may have other data.
    pub fn record_busy(&mut self, key: &DbKey, group: View) {
        let is_replaced = |it: &Voter| group.seat(&it.name).ok() != Some(it.origin);
        if self.0.get(key).is_some_and(|finding| finding.dissenters().any(is_replaced)) {
            self.0.remove(key);
        }
    }

    pub fn is_odd(&self, name: &str) -> bool {
        self.odd().any(|voter| voter.name == name)
    }

    /// Returns a member in reach, other than this one, that is with every majority.
    pub fn sound_peer<'a>(&self, group: View<'a>) -> Option<&'a str> {
        let peers = group.presences().filter(|it| it.is_reachable && it.origin != group.origin());
        peers.map(|peer| peer.name).find(|&name| {
            self.decided().all(|it| it.sides.iter().take(1).flatten().any(|it| it.name == name))
        })
    }

    pub fn differences(&self) -> Option<Differences> {
        (!self.is_empty()).then(|| {
            let names = |side: &Vec<Voter>| side.iter().map(|voter| voter.name.clone()).collect();
            let undecided = self.0.values().find(|finding| !finding.has_majority);
            let odd = BTreeSet::from_iter(self.odd().map(|voter| voter.name.clone()));
            Differences {
                keys: self.0.len(),
                odd: odd.into_iter().collect(),
                undecided: undecided.iter().flat_map(|it| &it.sides).map(names).collect(),
            }
        })
    }

    fn decided(&self) -> impl Iterator<Item = &Finding> {
        self.0.values().filter(|finding| finding.has_majority)
    }

    fn odd(&self) -> impl Iterator<Item = &Voter> {
        self.decided().flat_map(Finding::dissenters)
    }
}

impl Finding {
    /// Without a majority, every member counts as one.
    fn dissenters(&self) -> impl Iterator<Item = &Voter> {
        self.sides.iter().skip(self.has_majority.into()).flatten()
    }
}

/// Says in whole sentences what is wrong and what to do.
impl fmt::Display for Differences {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.keys {
            1 => write!(out, "Members hold different data in 1 key.")?,
            keys @ MOST_FINDINGS.. => {
                write!(out, "Members hold different data in {keys} keys or more.")?
            }
            keys => write!(out, "Members hold different data in {keys} keys.")?,
        }
        if !self.odd.is_empty() {
            let odd = self.odd.join(", ");
            write!(out, " The majority names {odd} as odd: run MESH RESYNC there.")?;
        }
        if !self.undecided.is_empty() {
            let sides = Vec::from_iter(self.undecided.iter().map(|side| side.join(", ")));
            write!(
                out,
                " No majority says who is right ({}): MESH VERIFY lists the keys, and \
                 MESH RESYNC with a member's name copies that member's data.",
                sides.join(" against ")
            )?;
        }
        Ok(())
    }
}
