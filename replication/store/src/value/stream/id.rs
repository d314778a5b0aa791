//! The names of entries.

use std::fmt;

/// Among several masters, the last twelve digits of a generated sequence number belong to its
/// origin.
const STRIDE: u64 = 1_000_000_000_000;

/// An ID as clients see it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    pub ms: u64,
    pub seq: u64,
}

impl Id {
    pub const MIN: Id = Id { ms: 0, seq: 0 };
    pub const MAX: Id = Id { ms: u64::MAX, seq: u64::MAX };

    pub fn next(self) -> Option<Id> {
        self.number().checked_add(1).map(Self::from_number)
    }

    pub fn previous(self) -> Option<Id> {
        self.number().checked_sub(1).map(Self::from_number)
    }

    /// The bytes sort as the IDs do.
    pub fn to_bytes(self) -> [u8; 16] {
        self.number().to_be_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Id> {
        Some(Self::from_number(u128::from_be_bytes(bytes.try_into().ok()?)))
    }

    fn number(self) -> u128 {
        u128::from(self.ms) << 64 | u128::from(self.seq)
    }

    fn from_number(number: u128) -> Id {
        Id { ms: (number >> 64) as u64, seq: number as u64 }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}-{}", self.ms, self.seq)
    }
}

/// The entries that one origin added. Their IDs rise in the order that they are delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Substream(pub(super) u64);

impl Substream {
    /// Nothing is concurrent with a lone master, so all its runs share a substream.
    pub const LONE: Substream = Substream(0);
    pub(super) const MAX: Substream = Substream(u64::MAX);

    pub fn of(origin: u64) -> Substream {
        Substream(origin)
    }

    /// Returns the first ID after `last` that has this `ms` and that no other substream generates.
    pub fn generate(self, ms: u64, last: Id) -> Option<Id> {
        let stride = if self == Self::LONE { 1 } else { STRIDE };
        let round = if ms == last.ms { last.seq - last.seq % stride } else { 0 };
        let seq = round.checked_add(self.0 % stride)?;
        let candidates = [Some(seq), seq.checked_add(stride)].into_iter().flatten();
        candidates.map(|seq| Id { ms, seq }).find(|&id| id > last)
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Substream> {
        Some(Substream(u64::from_be_bytes(bytes.try_into().ok()?)))
    }
}

/// The unique name of an entry, even if clients gave two masters the same ID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryId {
    pub id: Id,
    pub substream: Substream,
}

impl EntryId {
    pub(super) const LEN: usize = 24;

    /// Returns bytes that sort by substream, then by ID.
    pub(super) fn by_substream(self) -> [u8; Self::LEN] {
        let mut bytes = self.by_id();
        bytes.rotate_right(8);
        bytes
    }

    /// Returns bytes that sort by ID, then by substream.
    pub(super) fn by_id(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[..16].copy_from_slice(&self.id.to_bytes());
        bytes[16..].copy_from_slice(&self.substream.0.to_be_bytes());
        bytes
    }

    pub(super) fn from_substream_order(bytes: &[u8]) -> Option<Self> {
        let (substream, id) = bytes.split_at_checked(8)?;
        Some(Self { id: Id::from_bytes(id)?, substream: Substream::from_bytes(substream)? })
    }

    pub(super) fn from_id_order(bytes: &[u8]) -> Option<Self> {
        let (id, substream) = bytes.split_at_checked(16)?;
        Some(Self { id: Id::from_bytes(id)?, substream: Substream::from_bytes(substream)? })
    }
}
