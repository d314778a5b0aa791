//! Large things that were removed under the engine's lock and should be freed outside it.

use crate::keyspace::Entry;

/// Freeing fewer parts than this is quicker than handing them to another thread.
const LARGE: usize = 1024;

/// The things that wait to be freed. Dropping this frees them.
#[derive(Default)]
pub struct Garbage(Vec<(usize, Box<dyn Send + Sync>)>);

impl Garbage {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn entry(&mut self, entry: Option<Entry>) {
        if let Some(entry) = entry {
            self.discard(entry.cell_count(), entry);
        }
    }

    #[inline]
    pub fn discard(&mut self, parts: usize, thing: impl Send + Sync + 'static) {
        if parts >= LARGE {
            self.0.push((parts, Box::new(thing)));
        }
    }

    /// Frees the largest thing of at most this many parts, so that a value of that size can reuse
    /// its memory. That takes less time than building the value.
    pub fn make_room(&mut self, parts: usize) {
        let fitting = (0..self.0.len()).filter(|&at| self.0[at].0 <= parts);
        if let Some(at) = fitting.max_by_key(|&at| self.0[at].0) {
            drop(self.0.swap_remove(at));
        }
    }
}
