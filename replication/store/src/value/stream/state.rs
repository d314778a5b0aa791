//! The contents of a group's cells. These bytes are a stored format.

use super::part::Bytes;
use super::{EntryId, Id, Stream, Substream};
use crate::collections::ranked::{put_varint, take_varint};

/// The place where a group was told to begin. The group delivers what lies after it.
#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub id: Id,
    /// This lists the last entry passed over in each substream. `None` passes over all up to `id`,
    /// seen or not.
    passed: Option<Vec<EntryId>>,
}

impl Start {
    /// Passes over every entry up to `id`, also those still to come.
    pub fn after(id: Id) -> Self {
        Self { id, passed: None }
    }

    /// Passes over the entries up to `id` that are here, but not those that other masters have yet
    /// to bring. An `id` in the stream's future can only be meant for entries to come.
    pub fn after_seen(id: Id, stream: &Stream) -> Self {
        let last_in = |substream| {
            let rank = stream.span(substream, Id::MIN, id).next_back()?;
            Some(EntryId { id: stream.id_at(rank)?, substream })
        };
        let passed = stream.substreams().filter_map(|(substream, _)| last_in(substream));
        Self { id, passed: (id <= stream.last_id()).then(|| passed.collect()) }
    }

    /// Returns the content for a new group, to be merged by maximum. Of concurrent creations the
    /// earliest then stands, as on one Redis, which would have refused the others.
    pub fn to_creation(&self, time: u64) -> Vec<u8> {
        self.encode(!time >> 1)
    }

    /// Returns the content that moves a group. It outranks every creation.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode(u64::MAX)
    }

    fn encode(&self, rank: u64) -> Vec<u8> {
        let by_substream = [u8::from(self.passed.is_some())];
        let mut bytes = [&rank.to_be_bytes()[..], &self.id.to_bytes(), &by_substream].concat();
        bytes.extend(self.passed.iter().flatten().flat_map(|id| id.by_substream()));
        bytes
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (id, rest) = bytes.get(8..)?.split_at_checked(16)?;
        let (&by_substream, substreams) = rest.split_first()?;
        let passed = substreams.chunks(EntryId::LEN).filter_map(EntryId::from_substream_order);
        Some(Self {
            id: Id::from_bytes(id)?,
            passed: (by_substream != 0).then(|| passed.collect()),
        })
    }

    /// Returns whether it also passes over the entries that are still to come.
    pub(super) fn passes_unseen(&self) -> bool {
        self.passed.is_none()
    }

    pub(super) fn in_substream(&self, substream: Substream) -> Id {
        let Some(passed) = &self.passed else { return self.id };
        passed.iter().find(|last| last.substream == substream).map_or(Id::MIN, |last| last.id)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Consumer {
    /// The consumer last tried to read or claim at this time.
    pub seen_ms: u64,
    /// The consumer last got an entry at this time.
    pub active_ms: Option<u64>,
}

impl Consumer {
    pub fn to_bytes(self) -> Bytes {
        let mut bytes = Bytes::new();
        put_varint(&mut bytes, self.seen_ms);
        if let Some(active_ms) = self.active_ms {
            put_varint(&mut bytes, active_ms);
        }
        bytes
    }

    pub(super) fn from_bytes(mut bytes: &[u8]) -> Self {
        Self { seen_ms: take_varint(&mut bytes).unwrap_or(0), active_ms: take_varint(&mut bytes) }
    }
}

/// An entry that was delivered and is not yet acknowledged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pending<'a> {
    pub consumer: &'a [u8],
    pub delivered_ms: u64,
    pub deliveries: u64,
}

impl<'a> Pending<'a> {
    pub fn to_bytes(self) -> Bytes {
        let mut bytes = Bytes::new();
        put_varint(&mut bytes, self.delivered_ms);
        put_varint(&mut bytes, self.deliveries);
        bytes.extend_from_slice(self.consumer);
        bytes
    }

    pub(super) fn from_bytes(mut bytes: &'a [u8]) -> Option<Self> {
        let (delivered_ms, deliveries) = (take_varint(&mut bytes)?, take_varint(&mut bytes)?);
        Some(Self { consumer: bytes, delivered_ms, deliveries })
    }
}
