//! The members to which an operator has cut the links.

use std::collections::BTreeSet;

#[derive(Default)]
pub struct Pauses {
    /// Whether a name is paused unless it is one of the exceptions.
    is_paused_by_default: bool,
    exceptions: BTreeSet<String>,
}

impl Pauses {
    pub fn has(&self, name: &str) -> bool {
        self.is_paused_by_default != self.exceptions.contains(name)
    }

    pub fn has_all(&self) -> bool {
        self.is_paused_by_default && self.exceptions.is_empty()
    }

    /// Pauses or resumes these names, or all if there are none.
    pub fn set(&mut self, names: &[&str], is_paused: bool) {
        if names.is_empty() {
            self.is_paused_by_default = is_paused;
            self.exceptions.clear();
        }
        for &name in names {
            if is_paused == self.is_paused_by_default {
                self.exceptions.remove(name);
            } else {
                self.exceptions.insert(name.to_owned());
            }
        }
    }
}
