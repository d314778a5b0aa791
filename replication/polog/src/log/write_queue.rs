//! One origin's writes to a cell, oldest first: a queue of packed runs, and then a few plain writes.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::cell::Write;
use super::run::PackedRun;
use crate::Stamp;

/// At most this many writes are kept unpacked.
const RECENT: usize = 16;

/// A queue whose *segments* are the packed runs, and last the recent writes. It has recent ones
/// unless it is empty.
#[derive(Debug)]
pub(super) struct WriteQueue {
    packed: Option<Box<PackedRuns>>,
    recent: SmallVec<[Write; 1]>,
    bytes: usize,
}

/// The packed runs of a queue, of which there is at least one.
#[derive(Debug, Default)]
struct PackedRuns {
    runs: VecDeque<PackedRun>,
    len: usize,
}

impl WriteQueue {
    pub fn new(first: Write) -> Self {
        Self { packed: None, bytes: plain_bytes(&first), recent: SmallVec::from_buf([first]) }
    }

    pub fn len(&self) -> usize {
        self.recent.len() + self.packed.as_ref().map_or(0, |packed| packed.len)
    }

    /// A queue that is long enough to be packed counts as one entry of the POLog.
    pub fn entries(&self) -> usize {
        Some(self.len()).filter(|&len| len <= RECENT).unwrap_or(1)
    }

    pub fn is_empty(&self) -> bool {
        self.recent.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn first(&self) -> Option<&Write> {
        self.run(0).map(PackedRun::first).or(self.recent.first())
    }

    pub fn last(&self) -> Option<&Write> {
        self.recent.last()
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Write)) {
        for run in self.packed.iter().flat_map(|packed| &packed.runs) {
            run.unpack().iter().for_each(&mut visit);
        }
        self.recent.iter().for_each(visit);
    }

    /// Adds a write in place of the latest ones that it `supersedes`.
    pub fn push_back(&mut self, write: Write, supersedes: impl Fn(&Write) -> bool) {
        while let Some(old) = self.recent.last().filter(|old| supersedes(old)) {
            self.bytes -= plain_bytes(old);
            self.recent.pop();
        }
        if self.recent.len() == RECENT {
            self.pack_recent();
        }
        self.bytes += plain_bytes(&write);
        self.recent.push(write);
    }

    fn pack_recent(&mut self) {
        let PackedRuns { runs, len } = &mut **self.packed.get_or_insert_default();
        match runs.back_mut().filter(|run| !run.is_full()) {
            Some(run) => {
                self.bytes -= run.bytes();
                run.extend(&self.recent);
            }
            None => runs.extend(PackedRun::pack(&self.recent)),
        }
        *len += self.recent.len();
        self.bytes += runs.back().map_or(0, PackedRun::bytes);
        self.bytes -= self.recent.drain(..).map(|write| plain_bytes(&write)).sum::<usize>();
    }

    /// Returns whether it dropped the oldest write.
    pub fn drop_first_if(&mut self, goes: impl FnOnce(Stamp) -> bool) -> bool {
        if !self.first().is_some_and(|write| goes(write.stamp)) {
            return false;
        }
        let Some(packed) = &mut self.packed else {
            self.bytes -= plain_bytes(&self.recent.remove(0));
            return true;
        };
        let run = &mut packed.runs[0];
        self.bytes -= run.bytes();
        if run.drop_first() {
            self.bytes += run.bytes();
        } else {
            packed.runs.pop_front();
        }
        packed.len -= 1;
        self.packed.take_if(|packed| packed.len == 0);
        true
    }

    /// Estimates how many writes there are from `start` on, without unpacking any.
    pub fn count_from(&self, start: Stamp) -> usize {
        let recent = self.recent.iter().filter(|write| write.stamp >= start).count();
        let Some(packed) = self.packed.as_ref().filter(|_| recent == self.recent.len()) else {
            return recent;
        };
        let runs = packed.runs.len();
        recent + packed.len * (runs - self.segment_from(start)) / runs
    }

    pub fn last_segment(&self) -> usize {
        self.packed.as_ref().map_or(0, |packed| packed.runs.len())
    }

    /// Returns the first segment that has a write from `start` on, or else the last.
    pub fn segment_from(&self, start: Stamp) -> usize {
        let is_before = |run: &PackedRun| run.last_stamp() < start;
        self.packed.as_ref().map_or(0, |packed| packed.runs.partition_point(is_before))
    }

    pub fn segment(&self, at: usize) -> Vec<Write> {
        self.run(at).map_or_else(|| self.recent.to_vec(), PackedRun::unpack)
    }

    /// Takes back the writes of a segment, with their new ways to undo them.
    pub fn replace_segment(&mut self, at: usize, writes: Vec<Write>) {
        if let Some(run) = self.packed.as_mut().and_then(|packed| packed.runs.get_mut(at)) {
            let Some(new) = PackedRun::pack(&writes) else { return };
            debug_assert_eq!(new.len(), run.len());
            self.bytes = self.bytes + new.bytes() - run.bytes();
            *run = new;
            return;
        }
        for (old, new) in self.recent.iter_mut().zip(writes) {
            self.bytes = self.bytes + plain_bytes(&new) - plain_bytes(old);
            *old = new;
        }
    }

    fn run(&self, at: usize) -> Option<&PackedRun> {
        self.packed.as_ref()?.runs.get(at)
    }
}

fn plain_bytes(write: &Write) -> usize {
    size_of::<Write>() + write.heap_bytes()
}
