//! Who is in the group. It changes only through control messages, delivered in causal order, and
//! concurrent ones give the same roster in any order.
//!
//! An origin is *live* until a later one takes its name or its member is removed. Then it is
//! *closed*: nothing is taken from it, but what members already hold is relayed. It is *settled*
//! when every live origin has promised the closing, as then all of its messages are here. It is
//! *retired* by a message that says where it ended, and forgotten when that message is stable.
//!
//! The order of variants and fields is the stored format: add at the end, never reorder.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::agreement::Decree;
use crate::{Dot, FeatureLevel, OriginId, Time, Trust, Vector};

/// A time has room for this many places.
pub const MAX_MEMBERS: usize = 128;
/// How many former origins are remembered, for members that return and for tokens.
const REMEMBERED: usize = 1 << 16;

/// The origin that founded the group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupId(pub u64);

/// One stay in the group, across restarts, named by the origin that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tenure(OriginId);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Applicant {
    pub origin: OriginId,
    pub name: String,
    pub address: String,
    pub is_logged: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Control {
    /// An origin's first message: it is a new group of one.
    Found { founder: Applicant, has_left: bool },
    /// An origin's first message: its member has restarted.
    Start { successor: Applicant, former: OriginId },
    /// The sender sponsors a new or returning member.
    Join(Applicant),
    /// Epoch `number` begins. A forced one was not agreed, and starts a new branch.
    Epoch { number: u64, decree: Decree, is_forced: bool },
    /// These settled origins end where `stable` says.
    Retire { origins: Vec<OriginId>, stable: Vector },
    /// Every member is known to allow this level.
    Level(FeatureLevel),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Roster {
    pub group: GroupId,
    /// When the last forced epoch began.
    pub branch: Time,
    pub epoch: u64,
    /// Oldest first.
    pub voters: Vec<String>,
    /// Nobody has joined since the founding.
    pub is_solitary: bool,
    /// The group is what became of a member that left another.
    pub has_left: bool,
    /// The control messages that decide which origins are live.
    pub changes: Vector,
    origins: BTreeMap<OriginId, Origin>,
    removed: BTreeSet<Tenure>,
    ends: BTreeMap<OriginId, End>,
    /// The number of messages from forgotten origins.
    pub forgotten_count: u64,
    /// Stored in a trailer, as the first release has no such field.
    #[serde(skip)]
    pub level: FeatureLevel,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Origin {
    pub name: String,
    pub address: String,
    pub is_logged: bool,
    pub tenure: Tenure,
    pub since: Time,
    pub stage: Stage,
    parent: Option<OriginId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    Live,
    Closed,
    Settled,
    /// By this message.
    Retired(Dot),
}

/// How far a former origin got, counting messages that were issued again.
#[derive(Debug, Serialize, Deserialize)]
struct End {
    seq: u64,
    noted: Time,
}

impl Applicant {
    pub fn trust(&self) -> Trust {
        if self.is_logged { Trust::Phantoms } else { Trust::Messages }
    }
}

impl Roster {
    /// Returns the origins that the message closed.
    pub fn apply(&mut self, control: &Control, dot: Dot, time: Time) -> Vec<OriginId> {
        match control {
            Control::Found { founder, has_left } => {
                self.removed.extend(self.origins.values().map(|origin| origin.tenure));
                (self.group, self.branch) = (GroupId(founder.origin.0), Time::default());
                (self.is_solitary, self.has_left) = (true, *has_left);
                self.voters = vec![founder.name.clone()];
                self.enrol(founder, Tenure(founder.origin), None, time);
            }
            Control::Start { successor, former } => {
                let tenure = self.get(*former).map_or(Tenure(*former), |former| former.tenure);
                if self.get(*former).is_none() {
                    self.removed.insert(tenure);
                }
                self.enrol(successor, tenure, Some(*former), time);
            }
            Control::Join(joiner) => {
                (self.is_solitary, self.has_left) = (false, false);
                self.enrol(joiner, Tenure(joiner.origin), Some(dot.origin), time);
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

    /// One for each member.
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
        let Some(Origin { tenure, .. }) = self.origins.remove(&last.origin) else { return };
        if self.origins.values().all(|origin| origin.tenure != tenure) {
            self.removed.remove(&tenure);
        }
        self.changes.remove(last.origin);
        self.forgotten_count = self.forgotten_count.saturating_add(last.seq);
    }

    fn enrol(&mut self, applicant: &Applicant, tenure: Tenure, parent: Option<OriginId>, at: Time) {
        let Applicant { origin, name, address, is_logged } = applicant.clone();
        let stage = Stage::Live;
        let entry = Origin { name, address, is_logged, tenure, since: at, stage, parent };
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
            self.removed.contains(&live.tenure) || self.all().any(is_later)
        };
        let outdated = self.live().filter(|&(id, origin)| is_outdated(id, origin));
        let outdated: Vec<OriginId> = outdated.map(|(id, _)| id).collect();
        for (_, origin) in self.origins.iter_mut().filter(|(id, _)| outdated.contains(id)) {
            origin.stage = Stage::Closed;
        }
        outdated
    }
}
