//! Places in the order of the messages' times.

use causeway_trcb::Time;

/// These low bits of a time break ties between concurrent messages.
const TIE_BITS: u32 = 8;
/// These bits count the messages within one millisecond.
const COUNTER_BITS: u32 = 12;
/// As a time of day, one step of that counter is this long, so all its steps fit a millisecond.
const STEP_NS: u128 = 100;
const NS_PER_MS: u128 = 1_000_000;

/// A reading of the members' logical clock. A message's moment is later than that of every message
/// in its past, so the messages before any moment are causally closed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub fn of(time: Time) -> Self {
        Self(time.0 >> TIE_BITS)
    }

    /// Returns the first moment that is not before this time since the Unix epoch.
    pub fn from_unix_ns(ns: u128) -> Self {
        let steps = (ns % NS_PER_MS).div_ceil(STEP_NS).min(1 << COUNTER_BITS);
        let moment = ((ns / NS_PER_MS) << COUNTER_BITS) + steps;
        Self(moment.min((u64::MAX >> TIE_BITS).into()) as u64)
    }

    pub fn unix_ns(self) -> u128 {
        u128::from(self.unix_ms()) * NS_PER_MS + u128::from(self.0 % (1 << COUNTER_BITS)) * STEP_NS
    }

    pub fn unix_ms(self) -> u64 {
        self.0 >> COUNTER_BITS
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}
