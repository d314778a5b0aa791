//! Joins the store to the broadcast: local operations go out, delivered ones come in.

use causeway_polog::{Op, Stamp, Store};
use causeway_trcb::{OriginId, Time};

pub struct Replica {
    store: Store,
    next: Stamp,
}

impl Replica {
    /// A lone master that keeps no log.
    pub fn lone(origin: OriginId, seed: [u64; 4]) -> Self {
        let mut next = Stamp::default();
        next.dot.origin = origin;
        Self { store: Store::new(seed), next }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn is_alone(&self) -> bool {
        true
    }

    /// Starts an atomic unit: a command, a transaction or a script. Its operations share a message.
    pub fn begin(&mut self, now_ms: u64) {
        self.next.time = Time::from_ms(now_ms).max(Time(self.next.time.0 + 1));
        self.next.index = 0;
    }

    /// The stamp that the next operation will have. Marks the unit as a write, not a delete.
    pub fn next_stamp(&mut self) -> Stamp {
        self.next
    }

    /// Tags and applies a local operation. Returns whether the cell that it writes existed.
    pub fn issue(&mut self, op: &Op) -> bool {
        self.next.index += 1;
        self.store.apply_stable(op)
    }
}
