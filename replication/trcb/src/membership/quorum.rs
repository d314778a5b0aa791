//! Who is present to vote, what that allows, and who would vote in the next epoch.

use super::agreement::is_quorum;
use crate::delivery::{Roster, State};
use crate::error::Refusal;
use crate::format::control::{Control, Decree, MembershipId};
use crate::format::state::Origin;
use crate::network::Peers;
use crate::tag::OriginId;

/// How a member can be removed at an operator's request.
pub enum Way {
    ByVote,
    /// No quorum is linked, so the removal starts a new branch of the group.
    ByForce,
}

/// Whether this member and those that it has a link to could pass a decree.
pub fn is_linked(state: &State, peers: &Peers) -> bool {
    is_quorum(state.roster().voters(), |voter| is_present(voter, state, peers))
}

pub fn way_to_forget(
    origin: OriginId,
    name: &str,
    may_force: bool,
    state: &State,
    peers: &Peers,
) -> Result<Way, Refusal> {
    if origin == state.own() || peers.is_connected(origin) {
        Err(Refusal::new(format!("{name} is up: use MESH LEAVE on it, or stop it first")))
    } else if is_linked(state, peers) {
        Ok(Way::ByVote)
    } else if may_force {
        Ok(Way::ByForce)
    } else {
        Err(Refusal::new(format!(
            "no majority is linked; MESH FORGET {name} FORCE starts a new group without it"
        )))
    }
}

/// The decree that removes these members. Those that stay keep their vote, and linked ones gain
/// one.
pub fn decree(remove: Vec<MembershipId>, state: &State, peers: &Peers) -> Decree {
    let (roster, voters) = (state.roster(), state.roster().voters());
    let stays = |name: &&String| {
        roster.holder(name).is_some_and(|(_, its)| !remove.contains(&its.membership))
    };
    let mut new: Vec<&Origin> = roster.live().map(|(_, member)| member).collect();
    new.retain(|member| !voters.contains(&member.name) && is_present(&member.name, state, peers));
    new.sort_by_key(|member| member.since);
    let voters = voters.iter().chain(new.iter().map(|member| &member.name));
    Decree { voters: voters.filter(stays).cloned().collect(), remove }
}

/// The announcement of a decree that the voters have passed.
pub fn agreed_epoch(decree: Decree, roster: &Roster) -> Control {
    Control::Epoch { number: roster.epoch().saturating_add(1), decree, is_forced: false }
}

/// The announcement that removes a member without a vote. Only those present vote afterwards.
pub fn forced_removal(member: MembershipId, state: &State, peers: &Peers) -> Control {
    let mut decree = decree(vec![member], state, peers);
    decree.voters.retain(|voter| is_present(voter, state, peers));
    Control::Epoch { number: state.roster().epoch().saturating_add(1), decree, is_forced: true }
}

fn is_present(name: &str, state: &State, peers: &Peers) -> bool {
    let origin = state.roster().holder(name).map(|(origin, _)| origin);
    origin.is_some_and(|origin| origin == state.own() || peers.is_connected(origin))
}
