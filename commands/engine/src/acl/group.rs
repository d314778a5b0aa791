//! The users that MESH ACL has set or deleted, which take the place of this member's own.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::file::UsersByName;
use super::user::{DEFAULT_USER, User};

#[derive(Default)]
pub(super) struct GroupUsers(BTreeMap<String, Override>);

/// `None` stands for a user that does not exist.
struct Override {
    of_group: Option<Arc<User>>,
    own: Option<Arc<User>>,
}

impl GroupUsers {
    pub fn impose(&mut self, users: &mut UsersByName, name: &str, user: Option<Arc<User>>) {
        let own = replace(users, name, user.clone());
        self.0.entry(name.into()).or_insert(Override { of_group: None, own }).of_group = user;
    }

    pub fn release(&mut self, users: &mut UsersByName, name: &str) {
        if let Some(Override { own, .. }) = self.0.remove(name) {
            replace(users, name, own);
        }
    }

    /// Imposes all the group's users on those that were just read from a file.
    pub fn cover(&mut self, users: &mut UsersByName) {
        for (name, Override { of_group, own }) in &mut self.0 {
            *own = replace(users, name, of_group.clone());
        }
    }
}

fn replace(users: &mut UsersByName, name: &str, user: Option<Arc<User>>) -> Option<Arc<User>> {
    match user {
        Some(user) => users.insert(name.into(), user),
        None if name == DEFAULT_USER => users.get(name).cloned(),
        None => users.remove(name),
    }
}
