//! An application that holds a set of numbered writes, and checks every delivery.

use std::collections::BTreeSet;

use causeway_trcb::{Application, Corrupt, Delivery, Dot, Vector};
use serde::{Deserialize, Serialize};

/// A payload.
#[derive(Serialize, Deserialize)]
pub struct Write {
    pub number: u64,
    /// The writes that its origin had applied.
    pub past: Vector,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entries {
    pub numbers: BTreeSet<u64>,
    pub applied: Vector,
    pub unstable: Vec<(Dot, u64)>,
    compacted: Vector,
}

#[derive(Default)]
pub struct Ledger {
    pub entries: Entries,
    outgoing: Option<Vec<u8>>,
    incoming: Option<Vec<u8>>,
}

impl Ledger {
    pub fn deliver(&mut self, Delivery { tag, payload, .. }: Delivery) {
        let write: Write = postcard::from_bytes(payload).unwrap();
        let entries = &self.entries;
        assert!(entries.applied.covers(&write.past), "{} delivered early", write.number);
        assert!(
            write.past.covers(&entries.compacted),
            "{} is concurrent with a stable write",
            write.number
        );
        for &(dot, _) in &entries.unstable {
            assert_eq!(
                tag.has_seen(dot),
                write.past.contains(dot),
                "wrong tag on {}",
                write.number
            );
        }
        self.add(tag.dot, write.number);
    }

    pub fn add(&mut self, dot: Dot, number: u64) {
        assert!(self.entries.numbers.insert(number), "{number} applied twice");
        self.entries.applied.include(dot);
        self.entries.unstable.push((dot, number));
    }
}

impl Application for Ledger {
    fn accepts(&self, payload: &[u8], _: bool) -> bool {
        postcard::from_bytes::<Write>(payload).is_ok()
    }

    fn is_empty(&self) -> bool {
        self.entries.numbers.is_empty()
    }

    fn settle(&mut self) {}

    fn stabilize(&mut self, stable: &Vector) -> bool {
        let Entries { unstable, compacted, .. } = &mut self.entries;
        unstable
            .extract_if(.., |(dot, _)| stable.contains(*dot))
            .for_each(|(dot, _)| compacted.include(dot));
        false
    }

    fn begin_snapshot(&mut self) -> bool {
        let is_free = self.outgoing.is_none();
        self.outgoing.get_or_insert_with(|| postcard::to_stdvec(&self.entries).unwrap());
        is_free
    }

    fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        self.outgoing.take_if(|rest| rest.is_empty());
        let rest = self.outgoing.as_mut()?;
        Some(rest.drain(..rest.len().min(512)).collect())
    }

    fn abort_snapshot(&mut self) {
        self.outgoing = None;
    }

    fn begin_load(&mut self) {
        self.incoming = Some(Vec::new());
    }

    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        self.incoming.as_mut().ok_or(Corrupt("no load"))?.extend(chunk);
        Ok(())
    }

    fn finish_load(&mut self) {
        self.entries = postcard::from_bytes(&self.incoming.take().unwrap()).unwrap();
    }

    fn abort_load(&mut self) {
        self.incoming = None;
    }
}
