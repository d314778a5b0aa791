//! What the broadcast needs of the data that its messages build.

use crate::error::Corrupt;
use crate::level::FeatureLevel;
use crate::tag::{Tag, Vector};

/// The caller owns the data, and lends it to each call that may need it.
pub trait Application {
    /// Whether a payload can be delivered. See [`Delivery::is_lone`].
    fn accepts(&self, payload: &[u8], is_lone: bool) -> bool;
    /// The feature level that a group needs to be sent this payload.
    fn level_of(&self, _payload: &[u8]) -> FeatureLevel {
        FeatureLevel::ONE
    }
    fn is_empty(&self) -> bool;
    /// Finishes all merging at once, however long that takes.
    fn settle(&mut self);
    /// Follows each slice of deliveries, also an empty one. `now_ms` never jumps.
    fn merge_slice(&mut self, _now_ms: u64) -> Merging {
        self.settle();
        Merging::Done
    }
    /// Compacts one slice of what is stable. Returns whether more remains.
    fn stabilize(&mut self, stable: &Vector) -> bool;
    /// How many entries a pass of compaction has to visit.
    fn unstable_len(&self) -> usize {
        0
    }

    /// Starts a snapshot of this instant for a joiner. Returns false to be asked again later.
    fn begin_snapshot(&mut self) -> bool;
    /// The next part of the snapshot, or `None` once it is complete.
    fn snapshot_chunk(&mut self) -> Option<Vec<u8>>;
    fn abort_snapshot(&mut self);

    /// Starts to load a snapshot beside the data, which stays as it is until `finish_load`.
    fn begin_load(&mut self);
    fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt>;
    fn finish_load(&mut self);
    fn abort_load(&mut self);
}

/// How far the application is with merging what has been delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Merging {
    #[default]
    Done,
    /// Some merging is put off while more is likely to come. Compaction waits.
    Deferred,
    /// What was put off is being done in slices. Deliveries and compaction wait.
    UnderWay,
    /// The last slice has just ended. Deliveries wait, so that whoever needed the result gets a
    /// turn.
    Yielding,
}

/// A message for the application to apply.
pub struct Delivery<'a> {
    pub tag: Tag<'a>,
    pub payload: &'a [u8],
    /// The message was stable when it was sent, as was its whole past. Only a replay has such ones.
    pub is_lone: bool,
}

/// Applies a delivered message. It is no method of [`Application`], so that it can borrow what the
/// caller has only for one call.
pub type Deliver<'a, A> = &'a mut dyn FnMut(&mut A, Delivery);
