//! The POLog's records, as snapshots store and transfer them.
//!
//! The order of variants and fields is the stored format: add at the end, never reorder. The live
//! log has types of its own and converts to these, so that changing it cannot change a format.

use causeway_store::sketches::Trail;
use causeway_store::{Cell, Kind};
use causeway_trcb::Dot;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Action, Stamp};

/// Each record follows the number of a database and the name of a key.
#[derive(Serialize, Deserialize)]
pub(crate) enum Record<'a> {
    /// The database was flushed. The key is unused.
    Flushed(Stamp),
    /// The key is as the Put or Delete with this stamp left it.
    Replaced(Stamp),
    /// This starts the full log of a key. Its writes, pushes and fill follow.
    Header(#[serde(borrow)] Header<'a>),
    /// Each origin's writes to a cell come in stamp order.
    Write {
        #[serde(borrow)]
        cell: Cell<'a>,
        stamp: Stamp,
        /// This is an encoded [`Change`](crate::Change).
        #[serde(with = "serde_bytes")]
        change: &'a [u8],
        undo: Undo,
    },
    /// All unstable operations on the key are from one origin, and `last` is the latest.
    SingleOrigin {
        last: Dot,
        /// These are the key's [`Base`], and then one [`SingleOriginStep`] for each operation.
        #[serde(with = "serde_bytes")]
        notes: &'a [u8],
    },
    /// Each origin's pushes come in stamp order.
    Push { stamp: Stamp, is_left: bool },
    /// The fill with this stamp set every cell that no other record names.
    Filled(Stamp),
    /// The writes to a hash field saw these deadlines.
    FieldSeenDeadlines {
        #[serde(borrow)]
        field: Cell<'a>,
        seen_deadlines: SeenDeadlines,
        is_shown: bool,
    },
}

/// What concerns a key as a whole. The live header explains the fields.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header<'a> {
    pub unstable: Dots,
    pub key_cut: Stamp,
    pub latest: Option<(Kind, Stamp)>,
    pub kind_cut: Stamp,
    pub has_base: bool,
    pub deadline_ms: Option<u64>,
    pub deadlines: SmallVec<[(Stamp, Option<u64>); 1]>,
    #[serde(borrow)]
    pub revocations: Vec<(Option<Cell<'a>>, Dots)>,
}

pub(crate) type Dots = SmallVec<[Dot; 1]>;

/// The latest writes to a key or a field, each with the deadline that it saw.
#[derive(Serialize, Deserialize)]
pub(crate) struct SeenDeadlines {
    pub latest: SmallVec<[(Stamp, Option<u64>); 1]>,
    pub is_overruled: bool,
}

/// The type and the deadline of a key on which all is stable, or `None` if the key is absent.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Base(pub Option<(Kind, Option<u64>)>);

/// One operation in a [`Record::SingleOrigin`].
#[derive(Serialize, Deserialize)]
pub(crate) struct SingleOriginStep<'a> {
    #[serde(with = "postcard::fixint::le")]
    pub time: u64,
    pub seq: u64,
    pub index: u32,
    #[serde(borrow)]
    pub action: Action<'a>,
    /// This is the content that an edit found.
    #[serde(borrow, with = "serde_bytes")]
    pub edited: Option<&'a [u8]>,
}

/// The way to take one edit back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Undo {
    /// The edit has not been applied, failed at its place, or changed nothing.
    #[default]
    Nothing,
    /// The edit created the cell.
    Remove,
    /// The edit added this to an integer. These can be undone in any order.
    Subtract(i64),
    Splice(Box<Splice>),
    /// The edit takes itself back with a trail of this one word.
    ShortTrail(u64),
    Trail(Box<Trail>),
}

/// The `len` bytes at `offset` replaced `old`, and the content was `old_len` long.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Splice {
    pub offset: usize,
    pub len: usize,
    #[serde(with = "serde_bytes")]
    pub old: Vec<u8>,
    pub old_len: usize,
}
