//! What coordination borrows from the rest of the engine for the length of one call.

use causeway_replica::Replica;
use causeway_scripting::Scripting;
use causeway_settings::Settings;
use causeway_trcb::OriginId;

use super::note::Note;
use super::succession::Succession;
use crate::observers::Observers;
use crate::shared::SharedState;
use crate::stats::Timings;

/// The parts of this member that coordination reads, and the blocked clients that it moves.
pub(crate) struct LocalMember<'a> {
    pub replica: &'a Replica,
    pub settings: &'a Settings,
    pub shared: &'a SharedState,
    pub scripting: &'a Scripting,
    pub timings: &'a Timings,
    pub observers: &'a mut Observers,
    pub now_ms: u64,
}

/// What the caller's side and the lead's side both work with during one call.
pub(super) struct Step<'a> {
    pub member: LocalMember<'a>,
    pub succession: &'a Succession,
    pub outbox: &'a mut Vec<Note>,
}

impl Step<'_> {
    pub fn own_origin(&self) -> OriginId {
        self.member.replica.broadcast().origin()
    }

    pub fn lead_origin(&self) -> Option<OriginId> {
        self.succession.lead().origin(self.member.replica)
    }
}
