//! Lays the group's users over this member's own.
//!
//! A deletion beats a concurrent change in two ways. It revokes the user's rules, and it adds the
//! name to the deleted users, from which a change removes only the deletions that it has seen.

use std::collections::{BTreeMap, BTreeSet};

use causeway_data::Writer;
use causeway_polog::Dataset;
use causeway_settings::Settings;

use super::Written;
use super::table::{Table, Version};
use crate::acl::{User, Users};
use crate::rows::RowIndex;

/// What the group has decided about a user.
pub(crate) enum Decision<'a> {
    Rules(&'a str),
    Deleted,
}

pub(crate) fn decision<'a>(dataset: &'a Dataset, name: &str) -> Option<(Decision<'a>, Version)> {
    let deleted = Table::DELETED_USERS.get(dataset, name).map(|it| (Decision::Deleted, it.version));
    deleted.or_else(|| {
        Table::USERS.get(dataset, name).map(|it| (Decision::Rules(it.text), it.version))
    })
}

/// Returns the names of the users about which the group has decided.
pub(crate) fn names(dataset: &Dataset) -> BTreeSet<&str> {
    let entries = Table::USERS.iter(dataset).chain(Table::DELETED_USERS.iter(dataset));
    entries.map(|(name, _)| name).collect()
}

pub(crate) fn store(writer: &mut Writer, name: &str, rules: &str) {
    Table::USERS.set(writer, name, rules);
    Table::DELETED_USERS.remove(writer, name);
}

pub(crate) fn delete(writer: &mut Writer, name: &str) {
    Table::DELETED_USERS.set(writer, name, "");
    Table::USERS.revoke(writer, name);
}

/// Returns the rules that build the user from nothing.
pub(crate) fn rules_of(user: &User) -> String {
    user.describe().splitn(3, ' ').nth(2).unwrap_or_default().to_owned()
}

/// Returns `None` if this build does not understand the rules.
pub(crate) fn build(
    name: &str,
    rules: &str,
    rows: &'static RowIndex,
    settings: &Settings,
) -> Option<User> {
    let rules: Vec<&[u8]> = rules.split(' ').map(str::as_bytes).collect();
    User::new(name.as_bytes(), rows, settings).ok()?.with_rules(&rules, settings).ok()
}

/// The version of each decision that is in force on this member.
#[derive(Default)]
pub(crate) struct AdoptedUsers(BTreeMap<String, Version>);

impl AdoptedUsers {
    /// Takes in the entries that were written. Returns the names of the users that this changed.
    pub fn update(
        &mut self,
        written: Written,
        dataset: &Dataset,
        users: &Users,
        rows: &'static RowIndex,
        settings: &Settings,
    ) -> BTreeSet<String> {
        let mut changed: BTreeSet<String> = match written {
            Written::Users(names) => names.into_iter().flat_map(String::from_utf8).collect(),
            Written::Everything => {
                names(dataset).into_iter().map(String::from).chain(self.0.keys().cloned()).collect()
            }
        };
        changed.retain(|name| {
            let before = users.get(name.as_bytes()).map(|user| user.describe());
            match decision(dataset, name) {
                Some((_, version)) if self.0.insert(name.clone(), version) == Some(version) => {}
                Some((Decision::Deleted, _)) => users.impose(name, None),
                Some((Decision::Rules(rules), _)) => {
                    // Part of the rules might allow more than all of them, so such a user is off.
                    let user = build(name, rules, rows, settings);
                    users.impose(name, user.or_else(|| build(name, "off", rows, settings)));
                }
                None if self.0.remove(name).is_some() => users.release(name),
                None => {}
            }
            users.get(name.as_bytes()).map(|user| user.describe()) != before
        });
        changed
    }
}
