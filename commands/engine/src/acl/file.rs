//! Users from the ACL file, or from the `user` lines of the configuration.

use std::sync::Arc;

use super::{ByName, DEFAULT, User};
use crate::engine::{Engine, borrow_words};
use crate::{Error, Result};
use causeway_settings::Settings;

pub(crate) const NO_FILE: Error = Error::fixed(
    "ERR This Redis instance is not configured to use an ACL file. Set aclfile, or give `user` \
     lines in the configuration.",
);

/// Replaces all users with those of `file`, or of the settings. After an error none has changed.
pub(crate) fn load(engine: &mut Engine, file: Option<&str>) -> Result {
    let settings = &engine.settings;
    let mut users = ByName::new();
    match file {
        Some(_) if !settings.users.is_empty() => {
            return Err(Error::fixed("ERR users are given both by aclfile and by `user` lines"));
        }
        Some(text) => {
            for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
                let words: Vec<_> = line.split_ascii_whitespace().map(str::as_bytes).collect();
                let added = match words.as_slice() {
                    [] | [[b'#', ..], ..] => Ok(()),
                    [b"user", definition @ ..] => add(&mut users, definition, settings),
                    _ => Err("a line should start with the user keyword".into()),
                };
                added.map_err(|why| Error::new(format!("ERR ACL file, line {number}: {why}")))?;
            }
        }
        None => {
            for definition in &settings.users {
                let added = add(&mut users, &borrow_words(definition), settings);
                added.map_err(|why| Error::new(format!("ERR in a `user` line: {why}")))?;
            }
        }
    }
    users.entry(DEFAULT.into()).or_insert_with(|| Arc::new(User::initial_default(settings)));
    engine.change_users(|all| *all = users);
    Ok(())
}

fn add(
    users: &mut ByName,
    definition: &[&[u8]],
    settings: &Settings,
) -> std::result::Result<(), String> {
    let (name, rules) = definition.split_first().ok_or("the user has no name")?;
    // The rule is not quoted, because a stray space would make part of a password one.
    let user = User::new(name, settings)?;
    let name = user.name.clone();
    let user =
        user.with_rules(rules, settings).map_err(|bad| format!("user '{name}': {}", bad.why))?;
    match users.insert(name.clone(), Arc::new(user)) {
        Some(_) => Err(format!("Duplicate user '{name}' found")),
        None => Ok(()),
    }
}
