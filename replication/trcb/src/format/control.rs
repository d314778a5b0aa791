//! The payloads of the messages that change the group.

use serde::{Deserialize, Serialize};

use super::message::{Envelope, Kind};
use crate::level::FeatureLevel;
use crate::tag::{OriginId, Vector};

/// A group is named by the origin that founded it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupId(pub u64);

/// Names one stay in the group, across restarts, by the origin that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MembershipId(pub OriginId);

/// A node, under an origin that is to enter the roster.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Applicant {
    pub origin: OriginId,
    pub name: String,
    pub address: String,
    pub is_logged: bool,
}

/// What the voters agree on to end an epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decree {
    pub remove: Vec<MembershipId>,
    /// The next epoch's voters, oldest first.
    pub voters: Vec<String>,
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

impl Control {
    /// Reads a control message. Returns `None` for data, and for what this build does not know.
    #[inline]
    pub fn of(message: &Envelope) -> Option<Self> {
        let payload = (message.body.kind == Kind::Control).then(|| message.body.payload())?;
        let is_known = |control: &Self| match control {
            Self::Level(level) => level.checked().is_ok(),
            _ => true,
        };
        postcard::from_bytes(payload).ok().filter(is_known)
    }

    /// The origin that introduces itself with this message, which is then its first.
    pub fn new_sender(&self) -> Option<&Applicant> {
        match self {
            Self::Found { founder: first, .. } | Self::Start { successor: first, .. } => {
                Some(first)
            }
            _ => None,
        }
    }
}
