//! Reads users from the ACL file, or from the `user` lines of the configuration.

use std::collections::BTreeMap;
use std::sync::Arc;

use causeway_resp::{Error, Result};
use causeway_settings::Settings;

use super::user::{DEFAULT_USER, User};
use crate::rows::{RowIndex, borrow_words};

pub(super) type UsersByName = BTreeMap<String, Arc<User>>;

/// Reads the users of `file`, or else of the settings, and adds the default user if it is missing.
pub(super) fn parse(
    file: Option<&str>,
    rows: &'static RowIndex,
    settings: &Settings,
) -> Result<UsersByName> {
    let mut users = UsersByName::new();
    match file {
        Some(_) if !settings.users.is_empty() => {
            return Err(Error::fixed("ERR users are given both by aclfile and by `user` lines"));
        }
        Some(text) => {
            for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
                let words: Vec<_> = line.split_ascii_whitespace().map(str::as_bytes).collect();
                let added = match words.as_slice() {
                    [] | [[b'#', ..], ..] => Ok(()),
                    [b"user", definition @ ..] => add(&mut users, definition, rows, settings),
                    _ => Err("a line should start with the user keyword".into()),
                };
                added.map_err(|why| Error::new(format!("ERR ACL file, line {number}: {why}")))?;
            }
        }
        None => {
            for definition in &settings.users {
                let added = add(&mut users, &borrow_words(definition), rows, settings);
                added.map_err(|why| Error::new(format!("ERR in a `user` line: {why}")))?;
            }
        }
    }
    users
        .entry(DEFAULT_USER.into())
        .or_insert_with(|| Arc::new(User::initial_default(rows, settings)));
    Ok(users)
}

fn add(
    users: &mut UsersByName,
    definition: &[&[u8]],
    rows: &'static RowIndex,
    settings: &Settings,
) -> std::result::Result<(), String> {
    let (name, rules) = definition.split_first().ok_or("the user has no name")?;
    // The rule is not quoted, because a stray space would make part of a password one.
    let user = User::new(name, rows, settings)?;
    let name = user.name.clone();
    let user =
        user.with_rules(rules, settings).map_err(|bad| format!("user '{name}': {}", bad.why))?;
    match users.insert(name.clone(), Arc::new(user)) {
        Some(_) => Err(format!("Duplicate user '{name}' found")),
        None => Ok(()),
    }
}
