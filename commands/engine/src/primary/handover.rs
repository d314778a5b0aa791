//! The steps by which a primary that is alive gives way to another member.
//!
//! Its clients are held from the moment that the successor is nearly level until the whole site
//! names the successor. So the successor has all that they wrote or read, and none of them reads
//! here after another has written there.

use causeway_replica::Replica;
use causeway_trcb::{OriginId, Vector};

use super::members::Member;
use super::profile::Fitness;

/// A primary that is behind keeps its clients for this long, as it may well catch up meanwhile.
const GRACE_MS: u64 = 250;
/// Clients are let go on if the successor needs longer than this, and it is tried again later.
const HOLD_MS: u64 = 2000;
/// A client that was given this member's address at the last moment connects within this time.
const STRAGGLER_MS: u64 = 50;
/// The other members get this long to name the successor.
const SPREAD_MS: u64 = 1000;

#[derive(Default)]
pub(super) enum Handover {
    #[default]
    None,
    /// Clients are served until the successor has applied the mark.
    Preparing(Mark),
    /// Clients are held until the successor has applied the mark, which covers all that they saw.
    Holding(Mark),
    /// This member names another, and holds its clients until the rest of the site does.
    Released { at_ms: u64, last_named_ms: u64 },
}

pub(super) struct Mark {
    successor: OriginId,
    applied: Vector,
    at_ms: u64,
}

impl Handover {
    pub fn holds_clients(&self) -> bool {
        matches!(self, Self::Holding(_) | Self::Released { .. })
    }

    /// Takes the primary's next step. Returns whether it may give up its claim.
    pub fn advance(
        &mut self,
        own: &Member,
        successor: Option<&Member>,
        replica: &mut Replica,
        now_ms: u64,
    ) -> bool {
        let Some(successor) = successor.map(|member| member.origin) else {
            *self = Self::None;
            return false;
        };
        replica.hurry();
        let new_mark = || Mark { successor, applied: replica.applied(), at_ms: now_ms };
        let is_reached = |mark: &Mark| replica.broadcast().is_applied_at(successor, &mark.applied);
        let age_ms = |mark: &Mark| now_ms.abs_diff(mark.at_ms);
        let fitness = own.profile.fitness;
        *self = match std::mem::take(self) {
            Self::Holding(mark) if mark.successor == successor => {
                if is_reached(&mark) {
                    return true;
                }
                let gives_up = age_ms(&mark) >= HOLD_MS && fitness != Fitness::Stopping;
                if gives_up { Self::Preparing(mark) } else { Self::Holding(mark) }
            }
            _ if fitness == Fitness::Stopping => Self::Holding(new_mark()),
            Self::Preparing(mark) if mark.successor == successor => {
                let is_due = fitness != Fitness::Behind || age_ms(&mark) >= GRACE_MS;
                if is_due && is_reached(&mark) {
                    Self::Holding(new_mark())
                } else {
                    Self::Preparing(mark)
                }
            }
            _ => Self::Preparing(new_mark()),
        };
        false
    }

    pub fn release(&mut self, now_ms: u64) {
        *self = Self::Released { at_ms: now_ms, last_named_ms: now_ms };
    }

    /// Takes the former primary's next step, given whether any member still names it. Returns true
    /// once, when its clients are to be sent away.
    pub fn finish(&mut self, is_named: bool, now_ms: u64) -> bool {
        let Self::Released { at_ms, last_named_ms } = self else { return false };
        if is_named {
            *last_named_ms = now_ms;
        }
        let is_over =
            now_ms.abs_diff(*last_named_ms) >= STRAGGLER_MS || now_ms.abs_diff(*at_ms) >= SPREAD_MS;
        if is_over {
            *self = Self::None;
        }
        is_over
    }
}
