//! What to do about the other end's hello.
//!
//! Stability is safe only if no origin ever sends a message that is concurrent with a stable one.
//! So an origin is admitted only if it is live here, or descends from one that is and has all that
//! its ancestor promised. One that has less, such as a restored backup, is told that it was
//! removed.
//!
//! Each end judges the other, and a link carries messages only when both have admitted. A verdict
//! of *wait* is made again at each tick. These functions change nothing. Whether a process already
//! holds the name takes a round trip to find out, so that is left to the network.

use crate::delivery::{MAX_MEMBERS, Roster, State};
use crate::format::control::Applicant;
use crate::format::frame::{Credentials, Hello, Reason};
use crate::identity::Identity;
use crate::network::HANDSHAKE_MS;
use crate::status::Phase;
use crate::tag::{OriginId, Vector};

/// How long a stranger whose sponsor is gone may wait for another member to vouch for it.
const GRACE_MS: u64 = 3000;
pub const HOW_TO_MERGE: &str = "save its data with `causeway export --lossless`, \
    join with an empty directory, and add the data with `causeway import --merge`";

/// The other end of a link that has said hello and is no peer.
pub struct Stranger<'a> {
    pub hello: &'a Hello,
    pub waited_ms: u64,
    pub is_paused: bool,
    /// An operator has told this node to join through it.
    pub is_invited: bool,
}

pub enum Verdict {
    Admit(OriginId),
    /// Nothing can be decided yet, or it is for the other end to apply.
    Wait,
    Reject(Rejection),
    /// The search decides, as this node may go over to that group.
    OtherGroup,
}

/// Why a link is closed.
pub enum Rejection {
    /// Neither the operator nor the other end needs to be told.
    Unexplained,
    OldBuild,
    DuplicateName,
    Removed,
    /// A forced removal has put the two ends on different branches of the group.
    OtherBranch,
    GroupFull {
        name: String,
    },
}

/// What an origin's credentials show.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Member,
    /// One of the two ends is behind, and other links will show which.
    Unclear,
    Removed,
}

impl Rejection {
    /// What to tell the operator. `other` describes the other end.
    pub fn warning(&self, other: &str, roster: &Roster) -> Option<String> {
        Some(match self {
            Self::Unexplained | Self::Removed => return None,
            Self::OldBuild => {
                let level = roster.level();
                format!("refused {other}: its build is too old for feature level {level}")
            }
            Self::DuplicateName => format!("refused a second process named {other}"),
            Self::OtherBranch => format!(
                "{other} is in another group since a MESH FORGET FORCE, and is ignored; \
                 to bring a node of one into the other, {HOW_TO_MERGE}"
            ),
            Self::GroupFull { name } => {
                format!("refused {name}: a group has at most {MAX_MEMBERS} members")
            }
        })
    }

    /// What to tell the other end.
    pub fn reason(&self, roster: &Roster) -> Option<Reason> {
        match self {
            Self::DuplicateName => Some(Reason::Duplicate),
            Self::Removed => Some(Reason::Removed { epoch: roster.epoch() }),
            Self::Unexplained | Self::OldBuild | Self::OtherBranch | Self::GroupFull { .. } => None,
        }
    }
}

/// What this member shows of itself in its hello.
pub fn credentials(state: &State) -> Credentials {
    let roster = state.roster();
    Credentials {
        group: roster.group(),
        branch: roster.branch(),
        epoch: roster.epoch(),
        has_left: roster.has_left(),
        members: roster.live().map(|(_, its)| (its.name.clone(), its.address.clone())).collect(),
        origin: state.own(),
        ancestors: roster.ancestors(state.own()),
        applied: state.delivered().clone(),
        stable_count: state.stable_count(),
    }
}

pub fn judge_stranger(stranger: &Stranger, own: &Identity, phase: Phase, state: &State) -> Verdict {
    let (hello, roster, is_member) = (stranger.hello, state.roster(), phase == Phase::Member);
    if hello.process == own.process() || stranger.is_paused {
        return Verdict::Reject(Rejection::Unexplained);
    }
    match hello.credentials().filter(|_| is_member) {
        Some(its) if its.group != roster.group() => Verdict::OtherGroup,
        _ if is_member && is_too_old(hello, roster) => Verdict::Reject(Rejection::OldBuild),
        _ if hello.name == own.name() => {
            // A member keeps its name against a joiner. Between equals, the earlier process does.
            let keeps_name =
                (is_member, hello.process) > (hello.credentials().is_some(), own.process());
            if keeps_name { Verdict::Reject(Rejection::DuplicateName) } else { Verdict::Wait }
        }
        Some(its) if its.branch != roster.branch() && stranger.is_invited => Verdict::OtherGroup,
        Some(its) => match standing(its, state, stranger.waited_ms >= GRACE_MS) {
            Standing::Member => Verdict::Admit(its.origin),
            Standing::Removed => Verdict::Reject(removal(its, roster)),
            Standing::Unclear if stranger.waited_ms < HANDSHAKE_MS => Verdict::Wait,
            Standing::Unclear => Verdict::Reject(Rejection::Unexplained),
        },
        None => Verdict::Wait,
    }
}

/// Judges a peer again, after a change of the roster that may have left it outside.
pub fn judge_peer(its: &Credentials, state: &State) -> Result<(), Rejection> {
    match standing(its, state, false) {
        Standing::Member => Ok(()),
        Standing::Unclear => Err(Rejection::Unexplained),
        Standing::Removed => Err(removal(its, state.roster())),
    }
}

/// Whether an application to join agrees with the hello that came before it.
pub fn is_sound_application(applicant: &Applicant, hello: &Hello, own: &Identity) -> bool {
    hello.credentials().is_none() && hello.name == applicant.name && hello.name != own.name()
}

pub fn is_too_old(hello: &Hello, roster: &Roster) -> bool {
    hello.support.build < roster.level()
}

/// Checks that the roster has room for an applicant, and has never seen its origin.
pub fn judge_applicant(applicant: &Applicant, roster: &Roster) -> Result<(), Rejection> {
    let others = roster.live().filter(|(_, other)| other.name != applicant.name);
    if others.count() >= MAX_MEMBERS {
        Err(Rejection::GroupFull { name: applicant.name.clone() })
    } else if is_known(applicant.origin, roster) {
        Err(Rejection::Unexplained)
    } else {
        Ok(())
    }
}

fn standing(its: &Credentials, state: &State, is_grace_over: bool) -> Standing {
    let roster = state.roster();
    let mut lineage = std::iter::once(&its.origin).chain(&its.ancestors);
    let standing = match lineage.find(|&&origin| is_known(origin, roster)) {
        Some(&known) if known == its.origin && roster.is_live(known) => Standing::Member,
        Some(&known) if known == its.origin => Standing::Removed,
        // Its ancestor holds stability back until the message that introduces it is here.
        Some(&known) if roster.is_live(known) => {
            compare(its, state.graph().promise(known).unwrap_or(state.stable()), state)
        }
        Some(_) if is_grace_over => Standing::Removed,
        _ if compare(its, state.stable(), state) == Standing::Removed => Standing::Removed,
        _ => Standing::Unclear,
    };
    let is_ahead = its.epoch > roster.epoch();
    if standing == Standing::Removed && is_ahead { Standing::Unclear } else { standing }
}

/// Admits a node that has `needed`. One that is ahead may omit origins that it has forgotten.
fn compare(its: &Credentials, needed: &Vector, state: &State) -> Standing {
    let mut lacking = needed.clone();
    lacking.retain(|dot| !its.applied.contains(dot) && !state.roster().has_ended(dot.origin));
    let may_have_forgotten = its.stable_count > state.stable_count()
        && lacking.dots().all(|dot| its.applied.get(dot.origin) == 0);
    match (lacking.is_empty(), may_have_forgotten) {
        (true, _) => Standing::Member,
        (false, true) => Standing::Unclear,
        (false, false) => Standing::Removed,
    }
}

fn removal(its: &Credentials, roster: &Roster) -> Rejection {
    if its.branch == roster.branch() { Rejection::Removed } else { Rejection::OtherBranch }
}

fn is_known(origin: OriginId, roster: &Roster) -> bool {
    roster.get(origin).is_some() || roster.has_ended(origin)
}
