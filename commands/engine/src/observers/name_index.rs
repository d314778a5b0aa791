//! Records who is interested in which key or channel. The maps are ordered, so that a simulated run
//! replays.

use std::collections::BTreeMap;

/// The entries under one name are keyed by a client's id or a waiter's turn.
pub(super) type Entries<T> = BTreeMap<u64, T>;

/// Maps names to entries. A name is removed with its last entry.
pub(super) struct NameIndex<T>(BTreeMap<Vec<u8>, Entries<T>>);

impl<T> Default for NameIndex<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> NameIndex<T> {
    /// Adds an entry, unless one with this id is already there. Returns whether it was added.
    pub fn add(&mut self, name: &[u8], id: u64, value: T) -> bool {
        let is_new = !self.get(name).is_some_and(|entries| entries.contains_key(&id));
        if is_new {
            self.0.entry(name.to_vec()).or_default().insert(id, value);
        }
        is_new
    }

    pub fn remove(&mut self, name: &[u8], id: u64) {
        if let Some(entries) = self.0.get_mut(name) {
            entries.remove(&id);
            if entries.is_empty() {
                self.0.remove(name);
            }
        }
    }

    pub fn take(&mut self, name: &[u8]) -> Option<Entries<T>> {
        self.0.remove(name)
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&Entries<T>> {
        self.0.get(name)
    }

    pub fn values(&self, name: &[u8]) -> impl Iterator<Item = &T> {
        self.get(name).into_iter().flat_map(BTreeMap::values)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Entries<T>)> {
        self.0.iter().map(|(name, entries)| (name.as_slice(), entries))
    }

    /// Returns the number of names.
    pub fn len(&self) -> usize {
        self.0.len()
    }
}
