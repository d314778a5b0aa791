//! What writes that were issued again have created, and nobody else has touched since.
//!
//! A returned member's later writes may change those keys and elements freely, as nothing newer can
//! be in them. Any other write to a key ends the claim on it.

use std::collections::{BTreeMap, BTreeSet};

use causeway_polog::{Action, Op};
use causeway_store::{Cell, Space};

/// The claims, by database and key.
#[derive(Default)]
pub struct Claims(BTreeMap<(u8, Vec<u8>), Claim>);

enum Claim {
    Key,
    Elements(BTreeSet<Vec<u8>>),
}

impl Claims {
    /// Gives up what another write touches.
    #[inline]
    pub fn yield_to(&mut self, op: &Op) {
        match op.action {
            _ if self.0.is_empty() => {}
            Action::Event(_) | Action::Signal { .. } => {}
            Action::Flush | Action::Swap(_) | Action::Move { .. } => self.0.clear(),
            _ => drop(self.0.remove(&(op.db, op.key.to_vec()))),
        }
    }

    pub fn covers(&self, op: &Op) -> bool {
        match (self.0.get(&(op.db, op.key.to_vec())), op.action) {
            (Some(Claim::Key), _) => true,
            // A claim on a node covers those within it, whose names start with its own.
            (Some(Claim::Elements(names)), Action::Write(cell, _)) if cell.space == Space::Node => {
                (1..=cell.name.len()).any(|len| names.contains(&cell.name[..len]))
            }
            (Some(Claim::Elements(names)), Action::Write(cell, _)) => names.contains(cell.name),
            _ => false,
        }
    }

    pub fn add_key(&mut self, op: &Op) {
        self.0.insert((op.db, op.key.to_vec()), Claim::Key);
    }

    pub fn add_element(&mut self, op: &Op, cell: Cell) {
        let claim = self.0.entry((op.db, op.key.to_vec()));
        if let Claim::Elements(names) = claim.or_insert(Claim::Elements(BTreeSet::new())) {
            names.insert(cell.name.to_vec());
        }
    }

    /// Ends the claims on whole keys in a database, and returns those keys.
    pub fn take_keys(&mut self, db: u8) -> Vec<Vec<u8>> {
        let keys =
            self.0.extract_if(.., |(its, _), claim| *its == db && matches!(claim, Claim::Key));
        keys.map(|((_, key), _)| key).collect()
    }
}
