//! The names of a stream's cells. These bytes are a stored format.

use smallvec::SmallVec;

use super::entry::take_word;
use super::{EntryId, Fields, Substream};

pub type Bytes = SmallVec<[u8; 64]>;

const ENTRY: u8 = b'e';
/// This starts the name of whatever belongs to a group. The group's name and a letter follow.
const OF_GROUP: u8 = b'o';
pub const CURSOR: u8 = b'k';
const PENDING: u8 = b'p';

/// A cell of a stream. The first field of the later ones is the name of a group.
#[derive(Clone, Copy)]
pub enum Part<'a> {
    /// This holds [`Fields`].
    Entry(EntryId),
    /// This holds an ID, and merges by maximum.
    LastId,
    /// This holds an ID, and merges by maximum.
    MaxDeletedId,
    /// This holds a decimal integer, and merges by addition.
    EntriesAdded,
    /// This holds the group's [`Start`](super::Start).
    Group(&'a [u8]),
    /// This holds a big-endian count if it is known, and merges by maximum.
    EntriesRead(&'a [u8]),
    /// This holds the last ID delivered from a substream, and merges by maximum.
    Cursor(&'a [u8], Substream),
    /// This holds a [`Consumer`](super::Consumer).
    Consumer(&'a [u8], &'a [u8]),
    /// This holds a [`Pending`](super::Pending).
    Pending(&'a [u8], EntryId),
}

impl<'a> Part<'a> {
    /// Returns the part whose [`name`](Self::name) this is.
    pub fn named(name: &'a [u8]) -> Option<Self> {
        let (&letter, mut rest) = name.split_first()?;
        Some(match letter {
            ENTRY => Self::Entry(EntryId::from_substream_order(rest)?),
            b'l' => Self::LastId,
            b'd' => Self::MaxDeletedId,
            b'a' => Self::EntriesAdded,
            b'g' => Self::Group(rest),
            OF_GROUP => match (take_word(&mut rest)?, rest.split_first()?) {
                (group, (b'r', _)) => Self::EntriesRead(group),
                (group, (&CURSOR, rest)) => Self::Cursor(group, Substream::from_bytes(rest)?),
                (group, (b'c', consumer)) => Self::Consumer(group, consumer),
                (group, (&PENDING, id)) => Self::Pending(group, EntryId::from_id_order(id)?),
                _ => return None,
            },
            _ => return None,
        })
    }

    pub fn name(self) -> Bytes {
        let (start, letter, rest): (_, _, &[u8]) = match self {
            Self::Entry(id) => (Bytes::new(), ENTRY, &id.by_substream()),
            Self::LastId => (Bytes::new(), b'l', &[]),
            Self::MaxDeletedId => (Bytes::new(), b'd', &[]),
            Self::EntriesAdded => (Bytes::new(), b'a', &[]),
            Self::Group(group) => (Bytes::new(), b'g', group),
            Self::EntriesRead(group) => (group_prefix(group), b'r', &[]),
            Self::Cursor(group, substream) => {
                (group_prefix(group), CURSOR, &substream.0.to_be_bytes())
            }
            Self::Consumer(group, consumer) => (group_prefix(group), b'c', consumer),
            Self::Pending(group, id) => (group_prefix(group), PENDING, &id.by_id()),
        };
        let mut name = start;
        name.push(letter);
        name.extend_from_slice(rest);
        name
    }
}

pub fn group_prefix(group: &[u8]) -> Bytes {
    let mut prefix = Bytes::from_slice(&[OF_GROUP]);
    Fields::encode(&[group], &mut prefix);
    prefix
}

/// Returns a name in the index of pending entries by consumer. It is no cell.
pub fn by_consumer(group: &[u8], consumer: &[u8], id: EntryId) -> Bytes {
    let mut name = Bytes::new();
    Fields::encode(&[group, consumer], &mut name);
    name.extend_from_slice(&id.by_id());
    name
}

pub fn as_entry(name: &[u8]) -> Option<EntryId> {
    EntryId::from_substream_order(name.strip_prefix(&[ENTRY])?)
}

/// Returns the group and the entry, if this is the name of a pending entry's cell.
pub fn as_pending(name: &[u8]) -> Option<(&[u8], EntryId)> {
    let mut rest = name.strip_prefix(&[OF_GROUP])?;
    let group = take_word(&mut rest)?;
    Some((group, EntryId::from_id_order(rest.strip_prefix(&[PENDING])?)?))
}
