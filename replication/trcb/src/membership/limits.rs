//! The limits on what an absent member may cost.
//!
//! Nothing becomes stable without every member's promise, so the *backlog* on disk and the memory
//! for unstable messages grow while one is away. At either limit, the members that are silent or
//! stuck are *overdue* for removal. If no majority is linked to remove them, writes are refused.
//!
//! Nothing is ever dropped to make room. Making writers wait is left to the application.

use super::quorum;
use crate::delivery::{Pipeline, State};
use crate::error::Refusal;
use crate::format::control::MembershipId;
use crate::network::Network;
use crate::tag::OriginId;

/// At a limit, a member that has promised nothing for this long counts as absent.
const STUCK_MS: u64 = 30_000;
/// Messages that are in the log take at most one part in this many of the memory limit.
const WINDOW_SHARE: usize = 8;

#[derive(Default)]
pub struct Limits {
    backlog_limit_bytes: u64,
    memory_limit_bytes: Option<usize>,
    /// What the application keeps because messages are not stable, as each limit counts it.
    application_backlog_bytes: u64,
    application_memory_bytes: usize,
    memory_full_since_ms: Option<u64>,
    write_refusal: Option<Refusal>,
}

impl Limits {
    pub fn new(backlog_limit_bytes: u64) -> Self {
        Self { backlog_limit_bytes, ..Self::default() }
    }

    /// Forgets what was measured, as this node is no longer in the group that it was in.
    pub fn reset(&mut self) {
        *self = Self::new(self.backlog_limit_bytes);
    }

    pub fn set_backlog_limit(&mut self, bytes: u64) {
        self.backlog_limit_bytes = bytes;
    }

    pub fn set_application_backlog(&mut self, bytes: u64) {
        self.application_backlog_bytes = bytes;
    }

    pub fn set_memory(&mut self, application_bytes: usize, limit_bytes: Option<usize>) {
        (self.application_memory_bytes, self.memory_limit_bytes) = (application_bytes, limit_bytes);
    }

    /// How much memory the messages that are in the log may take.
    pub fn window_bytes(&self) -> Option<usize> {
        self.memory_limit_bytes.map(|limit_bytes| limit_bytes / WINDOW_SHARE)
    }

    pub fn backlog_bytes(&self, state: &State) -> u64 {
        state.archive().backlog_bytes().saturating_add(self.application_backlog_bytes)
    }

    pub fn memory_bytes(&self, pipeline: &Pipeline) -> usize {
        pipeline.message_bytes().saturating_add(self.application_memory_bytes)
    }

    pub fn is_memory_full(&self, pipeline: &Pipeline) -> bool {
        !pipeline.state().is_alone()
            && self.memory_limit_bytes.is_some_and(|limit| self.memory_bytes(pipeline) > limit)
    }

    pub fn write_refusal(&self) -> Option<&Refusal> {
        self.write_refusal.as_ref()
    }

    /// Returns the members to remove, and refuses writes if they cannot be removed. A joiner that
    /// `is_loading` its state cannot report yet, so its silence does not count.
    pub fn enforce(
        &mut self,
        pipeline: &Pipeline,
        network: &Network,
        is_loading: impl Fn(&str) -> bool,
        now_ms: u64,
    ) -> Vec<MembershipId> {
        let state = pipeline.state();
        self.memory_full_since_ms =
            self.is_memory_full(pipeline).then(|| self.memory_full_since_ms.unwrap_or(now_ms));
        let is_backlog_full =
            !state.is_alone() && self.backlog_bytes(state) > self.backlog_limit_bytes;
        let is_over = is_backlog_full || self.memory_full_since_ms.is_some();
        let absent = state.roster().live().filter(|&(origin, member)| {
            let is_gone = || is_silent(origin, state, network, now_ms) && !is_loading(&member.name);
            is_over && (is_gone() || is_stuck(origin, state, network, now_ms))
        });
        let (overdue, names): (Vec<_>, Vec<_>) =
            absent.map(|(_, member)| (member.membership, member.name.as_str())).unzip();
        self.write_refusal = if !overdue.is_empty() && !quorum::is_linked(state, network.peers()) {
            let (what, limit) = if is_backlog_full {
                ("backlog", "mesh-backlog-limit")
            } else {
                ("memory kept", "mesh-memory-limit")
            };
            Some(Refusal::new(format!(
                "the {what} for {} has reached {limit} and no majority is linked: \
                 restore the links, raise the limit, or use MESH FORGET member FORCE",
                names.join(", ")
            )))
        } else {
            // Writers must not wait without end for a member that is slow, or still loading.
            let is_too_long = |at_ms| now_ms >= at_ms + STUCK_MS + network.links().timeout_ms();
            let text = "the memory kept for members that lag has reached mesh-memory-limit: \
                        see MESH STATUS, or raise the limit";
            self.memory_full_since_ms.is_some_and(is_too_long).then(|| Refusal::new(text))
        };
        overdue
    }
}

fn is_silent(origin: OriginId, state: &State, network: &Network, now_ms: u64) -> bool {
    !network.progress().is_reachable(origin, state)
        && now_ms >= network.progress().silent_since_ms(origin) + network.links().timeout_ms()
}

fn is_stuck(origin: OriginId, state: &State, network: &Network, now_ms: u64) -> bool {
    let since_ms = network.progress().lagging_since_ms(origin, state);
    since_ms.is_some_and(|since_ms| now_ms >= since_ms + STUCK_MS)
}
