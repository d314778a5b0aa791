//! The part of a key's log that concerns the key as a whole.

use std::collections::BTreeMap;

use causeway_store::Kind;
use causeway_store::keyspace::Entry;
use causeway_trcb::Tag;
use smallvec::SmallVec;

use super::cells::CellId;
use super::incoming::Incoming;
use super::unstable::UnstableDots;
use crate::record::Base;
use crate::{Stamp, record};

/// The cuts, the type and the deadline of a key.
#[derive(Clone, Debug, Default)]
pub(crate) struct Header {
    /// These are the unstable operations on the key. The log is dropped once all are stable.
    pub unstable: UnstableDots,
    /// This is the latest write that replaced or deleted the key.
    pub key_cut: Stamp,
    /// This is the latest write that added or changed a value, with its kind.
    pub latest: Option<(Kind, Stamp)>,
    /// This is the latest such write of any other kind.
    pub kind_cut: Stamp,
    /// The value may hold content that no logged write accounts for.
    pub has_base: bool,
    /// This is the deadline as written, not as merely seen. It outlives the value, which a
    /// concurrent write may bring back.
    pub deadline_ms: Option<u64>,
    /// These are the surviving writes to the deadline, in stamp order.
    pub deadlines: SmallVec<[(Stamp, Option<u64>); 1]>,
    /// These are the remove-wins removals of each cell, and under `None` those of the key.
    pub revocations: BTreeMap<Option<CellId>, UnstableDots>,
}

impl Header {
    /// Returns whether a cut made with `tag` leaves nothing here to remember.
    pub fn is_behind(&self, tag: &Tag) -> bool {
        self.unstable.unseen_by(tag).is_none() && self.revocations.is_empty()
    }

    /// Returns the latest write to the value, if that is concurrent with `op`, and a cut at `op`
    /// leaves nothing here to remember.
    pub fn latest_overtaken_by(&self, op: &Incoming) -> Option<Stamp> {
        let (_, latest) = self.latest?;
        let last_deadline = self.deadlines.last().map_or(Stamp::default(), |(stamp, _)| *stamp);
        let is_unstable = self.unstable.iter().any(|dot| dot.origin == latest.dot.origin);
        let is_concurrent = is_unstable && !op.tag.has_seen(latest.dot);
        let is_earlier = latest.max(self.key_cut).max(last_deadline) < op.stamp;
        (is_concurrent && is_earlier && self.revocations.is_empty()).then_some(latest)
    }

    pub fn to_record(&self) -> record::Header<'_> {
        let revocations = self
            .revocations
            .iter()
            .map(|(id, dots)| (id.as_ref().map(CellId::cell), dots.to_record()));
        record::Header {
            unstable: self.unstable.to_record(),
            key_cut: self.key_cut,
            latest: self.latest,
            kind_cut: self.kind_cut,
            has_base: self.has_base,
            deadline_ms: self.deadline_ms,
            deadlines: self.deadlines.clone(),
            revocations: revocations.collect(),
        }
    }

    pub fn from_record(record: record::Header) -> Self {
        let revocations = record
            .revocations
            .into_iter()
            .map(|(cell, dots)| (cell.map(CellId::new), UnstableDots::from_record(dots)));
        Self {
            unstable: UnstableDots::from_record(record.unstable),
            key_cut: record.key_cut,
            latest: record.latest,
            kind_cut: record.kind_cut,
            has_base: record.has_base,
            deadline_ms: record.deadline_ms,
            deadlines: record.deadlines,
            revocations: revocations.collect(),
        }
    }
}

impl Base {
    pub fn of(entry: Option<&Entry>) -> Self {
        Self(entry.map(|entry| (entry.kind(), entry.deadline_ms())))
    }
}
