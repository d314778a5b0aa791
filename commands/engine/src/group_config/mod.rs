//! The settings and users that MESH CONFIG and MESH ACL give to the whole group.
//!
//! They are data in the system database, so the log, snapshots and state transfers bring them to
//! every member. Each member lays them over its own settings and users when it has loaded its data,
//! and again whenever an entry is written. Between those times, a plain CONFIG SET or ACL SETUSER
//! holds on its own member.

mod settings;
mod table;
pub(crate) mod users;

use std::collections::BTreeSet;
use std::mem;

use causeway_polog::{Action, Dataset, Op};
use causeway_store::SYSTEM_DB;

pub(crate) use self::settings::{AdoptedSettings, SettingChange, for_group};
pub(crate) use self::table::Table;
use self::users::AdoptedUsers;

/// What this member has taken over from the group, and what it has yet to look at.
pub(crate) struct GroupConfig {
    pub settings: AdoptedSettings,
    pub users: AdoptedUsers,
    written: Option<Written>,
}

/// The users whose entries have been written. The settings are few, so all are looked at each time.
pub(crate) enum Written {
    Users(BTreeSet<Vec<u8>>),
    Everything,
}

impl Default for GroupConfig {
    fn default() -> Self {
        let (settings, users) = Default::default();
        Self { settings, users, written: Some(Written::Everything) }
    }
}

impl GroupConfig {
    #[inline]
    pub fn observe(&mut self, op: &Op) {
        if op.db == SYSTEM_DB {
            self.observe_system(op);
        }
    }

    #[cold]
    fn observe_system(&mut self, op: &Op) {
        if !Table::ALL.iter().any(|table| table.key() == op.key) {
            return;
        }
        match (op.action, self.written.get_or_insert(Written::Users(BTreeSet::new()))) {
            _ if op.key == Table::SETTINGS.key() => {}
            (Action::Write(cell, _), Written::Users(names)) => _ = names.insert(cell.name.into()),
            _ => self.observe_replacement(),
        }
    }

    /// Notes that any entry may have changed.
    pub fn observe_replacement(&mut self) {
        self.written = Some(Written::Everything);
    }

    #[inline]
    pub fn has_written(&self) -> bool {
        self.written.is_some()
    }

    /// Returns what was written since the last call, once the dataset shows all of it.
    pub fn take_written(&mut self, dataset: &Dataset) -> Option<Written> {
        let is_merging = Table::ALL.iter().any(|table| dataset.is_merging(table.key()));
        if is_merging { None } else { mem::take(&mut self.written) }
    }
}
