//! Who is in the group. It changes only through control messages, delivered in causal order, and
//! concurrent ones give the same roster in any order.
//!
//! An origin is *live* until a later one takes its name or its member is removed. Then it is
//! *closed*: nothing is taken from it, but what members already hold is relayed. It is *settled*
//! when every live origin has promised the closing, as then all of its messages are here. It is
//! *retired* by a message that says where it ended, and forgotten when that message is stable.
//!
//! At most one live origin holds a name. The roster only records decisions: `membership` makes
//! them.

use std::collections::{BTreeMap, BTreeSet};

use crate::format::control::{Applicant, Control, GroupId, MembershipId};
use crate::format::state::{End, Origin, Stage, StoredRoster};
use crate::level::FeatureLevel;
use crate::tag::{Dot, OriginId, Time, Vector};

/// A time has room for this many places.
pub const MAX_MEMBERS: usize = 128;
/// How many former origins are remembered, for members that return and for tokens.
const REMEMBERED: usize = 1 << 16;

#[derive(Debug, Default)]
pub struct Roster {
    group: GroupId,
    branch: Time,
    epoch: u64,
    voters: Vec<String>,
    is_solitary: bool,
    has_left: bool,
    changes: Vector,
    origins: BTreeMap<OriginId, Origin>,
    removed: BTreeSet<MembershipId>,
    ends: BTreeMap<OriginId, End>,
    forgotten_count: u64,
    level: FeatureLevel,
}

impl Roster {
    pub fn from_stored(stored: StoredRoster) -> Self {
        Self {
            group: stored.group,
            branch: stored.branch,
            epoch: stored.epoch,
            voters: stored.voters,
            is_solitary: stored.is_solitary,
            has_left: stored.has_left,
            changes: stored.changes,
            origins: stored.origins,
            removed: stored.removed,
            ends: stored.ends,
            forgotten_count: stored.forgotten_count,
            level: stored.level,
        }
    }

    pub fn to_stored(&self) -> StoredRoster {
        StoredRoster {
            group: self.group,
            branch: self.branch,
            epoch: self.epoch,
            voters: self.voters.clone(),
            is_solitary: self.is_solitary,
            has_left: self.has_left,
            changes: self.changes.clone(),
            origins: self.origins.clone(),
            removed: self.removed.clone(),
            ends: self.ends.clone(),
            forgotten_count: self.forgotten_count,
            level: self.level,
        }
    }

    pub fn group(&self) -> GroupId {
        self.group
    }

    /// When the last forced epoch began.
    pub fn branch(&self) -> Time {
        self.branch
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The names of this epoch's voters, oldest first.
    pub fn voters(&self) -> &[String] {
        &self.voters
    }

    /// Whether nobody has joined since the founding.
    pub fn is_solitary(&self) -> bool {
        self.is_solitary
    }

    /// Whether the group is what became of a member that left another.
    pub fn has_left(&self) -> bool {
        self.has_left
    }

    /// The control messages that decide which origins are live.
    pub fn changes(&self) -> &Vector {
        &self.changes
    }

    /// The number of messages from forgotten origins.
    pub fn forgotten_count(&self) -> u64 {
        self.forgotten_count
    }

    pub fn level(&self) -> FeatureLevel {
        self.level
    }

    /// Returns the origins that the message closed.
    pub fn apply(&mut self, control: &Control, dot: Dot, time: Time) -> Vec<OriginId> {
        match control {
            Control::Found { founder, has_left } => {
                self.removed.extend(self.origins.values().map(|origin| origin.membership));
                (self.group, self.branch) = (GroupId(founder.origin.0), Time::default());
                (self.is_solitary, self.has_left) = (true, *has_left);
                self.voters = vec![founder.name.clone()];
                self.enrol(founder, MembershipId(founder.origin), None, time);
            }
            Control::Start { successor, former } => {
                let membership =
                    self.get(*former).map_or(MembershipId(*former), |former| former.membership);
                if self.get(*former).is_none() {
                    self.removed.insert(membership);
                }
                self.enrol(successor, membership, Some(*former), time);
            }
            Control::Join(joiner) => {
                (self.is_solitary, self.has_left) = (false, false);
                self.enrol(joiner, MembershipId(joiner.origin), Some(dot.origin), time);
            }
            Control::Epoch { number, decree, is_forced } => {
                self.removed.extend(&decree.remove);
                let branch = if *is_forced { time } else { self.branch };
                if (*number, branch) > (self.epoch, self.branch) {
                    (self.epoch, self.voters) = (*number, decree.voters.clone());
                }
                self.branch = self.branch.max(branch);
            }
            Control::Retire { origins, stable } => {
                for &origin in origins {
                    self.retire(stable.last(origin), dot, time);
                }
                return Vec::new();
            }
            Control::Level(level) => {
                self.level = self.level.max(*level);
                return Vec::new();
            }
        }
        self.changes.include(dot);
        self.close_outdated()
    }

    pub fn get(&self, origin: OriginId) -> Option<&Origin> {
        self.origins.get(&origin)
    }

    pub fn is_live(&self, origin: OriginId) -> bool {
        self.get(origin).is_some_and(|origin| origin.stage == Stage::Live)
    }

    pub fn all(&self) -> impl Iterator<Item = (OriginId, &Origin)> {
        self.origins.iter().map(|(&id, origin)| (id, origin))
    }

    pub fn at(&self, stage: Stage) -> impl Iterator<Item = (OriginId, &Origin)> {
        self.all().filter(move |(_, origin)| origin.stage == stage)
    }

    /// The live origins, of which each member has one.
    pub fn live(&self) -> impl Iterator<Item = (OriginId, &Origin)> {
        self.at(Stage::Live)
    }

    pub fn holder(&self, name: &str) -> Option<(OriginId, &Origin)> {
        self.live().find(|(_, origin)| origin.name == name)
    }

    pub fn ancestors(&self, origin: OriginId) -> Vec<OriginId> {
        let parent = |origin: &OriginId| self.get(*origin)?.parent;
        std::iter::successors(parent(&origin), parent).take(self.origins.len()).collect()
    }

    /// Whether all that will ever be delivered of the origin is stable.
    pub fn has_ended(&self, origin: OriginId) -> bool {
        match self.get(origin) {
            Some(origin) => matches!(origin.stage, Stage::Retired(_)),
            None => self.ends.contains_key(&origin),
        }
    }

    pub fn is_forgotten(&self, origin: OriginId) -> bool {
        self.get(origin).is_none() && self.ends.contains_key(&origin)
    }

    /// Whether `have` includes `wanted`, given that vectors may omit origins that have ended.
    pub fn covers(&self, have: &Vector, wanted: &Vector) -> bool {
        wanted.dots().all(|dot| have.contains(dot) || self.has_ended(dot.origin))
    }

    /// Whether a former origin's message was delivered or issued again.
    pub fn has_reached(&self, dot: Dot) -> bool {
        self.ends.get(&dot.origin).is_some_and(|end| dot.seq <= end.seq)
    }

    pub fn note_reached(&mut self, dot: Dot, time: Time) {
        let end = self.ends.entry(dot.origin).or_insert(End { seq: 0, noted: time });
        end.seq = end.seq.max(dot.seq);
        if self.ends.len() > REMEMBERED {
            let oldest = self.ends.iter().min_by_key(|(_, end)| end.noted).map(|(&id, _)| id);
            oldest.and_then(|oldest| self.ends.remove(&oldest));
        }
    }

    /// Settles the closed origins, and returns them.
    pub fn settle(&mut self) -> Vec<OriginId> {
        let closed = self.origins.iter_mut().filter(|(_, origin)| origin.stage == Stage::Closed);
        let settle = |(&id, origin): (&OriginId, &mut Origin)| {
            origin.stage = Stage::Settled;
            id
        };
        closed.map(settle).collect()
    }

    pub fn forget(&mut self, last: Dot) {
        let Some(Origin { membership, .. }) = self.origins.remove(&last.origin) else { return };
        if self.origins.values().all(|origin| origin.membership != membership) {
            self.removed.remove(&membership);
        }
        self.changes.remove(last.origin);
        self.forgotten_count = self.forgotten_count.saturating_add(last.seq);
    }

    fn enrol(
        &mut self,
        applicant: &Applicant,
        membership: MembershipId,
        parent: Option<OriginId>,
        at: Time,
    ) {
        let Applicant { origin, name, address, is_logged } = applicant.clone();
        let stage = Stage::Live;
        let entry = Origin { name, address, is_logged, membership, since: at, stage, parent };
        self.origins.entry(origin).or_insert(entry);
    }

    fn retire(&mut self, last: Dot, by: Dot, time: Time) {
        let Some(origin) = self.origins.get_mut(&last.origin) else { return };
        if matches!(origin.stage, Stage::Closed | Stage::Settled) {
            origin.stage = Stage::Retired(by);
            self.note_reached(last, time);
        }
    }

    fn close_outdated(&mut self) -> Vec<OriginId> {
        let is_outdated = |id: OriginId, live: &Origin| {
            let is_later = |(other_id, other): (OriginId, &Origin)| {
                other.name == live.name && (other.since, other_id) > (live.since, id)
            };
            self.removed.contains(&live.membership) || self.all().any(is_later)
        };
        let outdated = self.live().filter(|&(id, origin)| is_outdated(id, origin));
        let outdated: Vec<OriginId> = outdated.map(|(id, _)| id).collect();
        for (_, origin) in self.origins.iter_mut().filter(|(id, _)| outdated.contains(id)) {
            origin.stage = Stage::Closed;
        }
        outdated
    }
}
