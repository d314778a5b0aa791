//! The events that a causality checker needs, in the order in which they happen at one node.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::tag::{Dot, OriginId, Time, Vector};

/// Replaying the log is not traced: what it recovers is the `base` of the next `Start`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trace {
    /// The node goes on as a new origin that has delivered `base`, and all of every origin that it
    /// has forgotten. This follows each start, state transfer and departure.
    Start {
        member: String,
        origin: OriginId,
        base: Vector,
    },
    /// The node sends a message, and thereby delivers it too.
    Send {
        dot: Dot,
        context: Vector,
        time: Time,
        /// The application's payload; empty for the protocol's own messages.
        #[serde(skip)]
        payload: Bytes,
    },
    /// `past` is what the message's tag claims.
    Deliver {
        dot: Dot,
        past: Vector,
    },
    Stable {
        stable: Vector,
    },
    Admit {
        member: String,
        origin: OriginId,
    },
    /// The origin restarted, left or was removed. Its last messages may still be relayed.
    Close {
        origin: OriginId,
    },
    /// All messages of the origin are stable, and no later event names it.
    Forget {
        last: Dot,
    },
    /// Events were lost because nobody took them.
    Overflow,
}

const CAPACITY: usize = 1 << 20;

/// Collects events until the caller takes them.
#[derive(Default)]
pub struct Tracer {
    is_on: bool,
    events: Vec<Trace>,
}

impl Tracer {
    pub fn is_on(&self) -> bool {
        self.is_on
    }

    pub fn set_on(&mut self, is_on: bool) {
        self.is_on = is_on;
    }

    pub fn take(&mut self) -> Vec<Trace> {
        std::mem::take(&mut self.events)
    }

    pub fn note(&mut self, event: impl FnOnce() -> Trace) {
        match self.events.len() {
            _ if !self.is_on => {}
            ..CAPACITY => self.events.push(event()),
            CAPACITY => self.events.push(Trace::Overflow),
            _ => {}
        }
    }
}
