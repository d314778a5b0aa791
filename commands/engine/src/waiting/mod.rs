//! The three ways in which a client waits: paused, for a condition, or blocked on keys.

mod conditions;
mod pauses;
mod wakeups;

pub(crate) use self::conditions::ConditionWaits;
pub(crate) use self::pauses::Pauses;
pub(crate) use self::wakeups::{Wakeups, bound_if_read, timed_out};
