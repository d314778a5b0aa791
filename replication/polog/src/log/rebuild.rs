//! Brings a cell's content into stamp order, in as many steps as its caller likes.
//!
//! It undoes the edits from a stamp on, latest first, and then applies them again with the late ones
//! among them. No write may be added to the queues, or taken from them, until it has finished.

use causeway_store::Space;
use smallvec::SmallVec;

use super::cell::{Order, Write};
use super::write_queue::WriteQueue;
use crate::Stamp;

#[derive(Debug)]
pub(super) struct Rebuild {
    start: Stamp,
    space: Space,
    stage: Stage,
    /// There is one cursor for each queue.
    cursors: SmallVec<[Cursor; 3]>,
    pub content: Vec<u8>,
    pub exists: bool,
    /// It started from the old content, so it cancels nothing.
    pub only_reorders: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Undoing,
    Applying,
}

/// A place between two writes of a queue, with a copy of the segment that it is in.
#[derive(Debug)]
struct Cursor {
    segment: usize,
    writes: Vec<Write>,
    at: usize,
}

impl Rebuild {
    /// Starts from the content that the cell has now, if it exists.
    pub fn from_content(
        queues: &[WriteQueue],
        start: Stamp,
        space: Space,
        content: Option<Vec<u8>>,
    ) -> Self {
        let cursors = queues.iter().map(Cursor::at_end).collect();
        let (exists, content) = (content.is_some(), content.unwrap_or_default());
        Self { start, space, stage: Stage::Undoing, cursors, content, exists, only_reorders: true }
    }

    /// Starts from nothing, because all before `start` is cancelled or overwritten.
    pub fn from_nothing(queues: &[WriteQueue], start: Stamp, space: Space) -> Self {
        let cursors = queues.iter().map(|queue| Cursor::before(queue, start)).collect();
        Self {
            start,
            space,
            stage: Stage::Applying,
            cursors,
            content: Vec::new(),
            exists: false,
            only_reorders: false,
        }
    }

    /// Works until `budget` is spent. Returns whether the content is complete.
    pub fn advance(
        &mut self,
        queues: &mut [WriteQueue],
        order: &mut Order,
        budget: &mut usize,
    ) -> bool {
        while *budget > 0 {
            let effort = match self.stage {
                Stage::Undoing => self.undo_latest(queues),
                Stage::Applying => self.apply_earliest(queues, order),
            };
            match (effort, self.stage) {
                (Some(effort), _) => *budget = budget.saturating_sub(effort),
                (None, Stage::Undoing) => self.stage = Stage::Applying,
                (None, Stage::Applying) => return true,
            }
        }
        false
    }

    /// Returns the effort, or `None` if all are undone.
    fn undo_latest(&mut self, queues: &[WriteQueue]) -> Option<usize> {
        let (cursor, _) = (self.cursors.iter_mut().zip(queues))
            .filter_map(|(cursor, queue)| cursor.previous(queue).map(|stamp| (cursor, stamp)))
            .max_by_key(|(_, stamp)| *stamp)
            .filter(|(_, stamp)| *stamp >= self.start)?;
        cursor.at -= 1;
        let write = &mut cursor.writes[cursor.at];
        std::mem::take(&mut write.undo).revert(&write.change, &mut self.content, &mut self.exists);
        Some(1)
    }

    /// Returns the effort, or `None` if all are applied.
    fn apply_earliest(&mut self, queues: &mut [WriteQueue], order: &mut Order) -> Option<usize> {
        let (cursor, _) = (self.cursors.iter_mut().zip(queues))
            .filter_map(|(cursor, queue)| cursor.next(queue).map(|stamp| (cursor, stamp)))
            .min_by_key(|(_, stamp)| *stamp)?;
        let write = &mut cursor.writes[cursor.at];
        cursor.at += 1;
        let (effort, took_effect) =
            write.redo(&mut self.content, self.exists, order.is_free(self.space));
        self.exists |= took_effect;
        order.note(write);
        Some(effort)
    }
}

impl Cursor {
    fn at_end(queue: &WriteQueue) -> Self {
        let segment = queue.last_segment();
        let writes = queue.segment(segment);
        Self { segment, at: writes.len(), writes }
    }

    fn before(queue: &WriteQueue, start: Stamp) -> Self {
        let segment = queue.segment_from(start);
        let writes = queue.segment(segment);
        Self { segment, at: writes.partition_point(|write| write.stamp < start), writes }
    }

    /// Returns the stamp of the write before this place.
    fn previous(&mut self, queue: &WriteQueue) -> Option<Stamp> {
        if self.at == 0 {
            self.segment = self.segment.checked_sub(1)?;
            self.writes = queue.segment(self.segment);
            self.at = self.writes.len();
        }
        Some(self.writes[self.at - 1].stamp)
    }

    /// Returns the stamp of the write after this place. A segment that is passed goes back to the
    /// queue.
    fn next(&mut self, queue: &mut WriteQueue) -> Option<Stamp> {
        if self.at > 0 && self.at == self.writes.len() {
            queue.replace_segment(self.segment, std::mem::take(&mut self.writes));
            (self.segment, self.at) = (self.segment + 1, 0);
            if self.segment <= queue.last_segment() {
                self.writes = queue.segment(self.segment);
            }
        }
        Some(self.writes.get(self.at)?.stamp)
    }
}
