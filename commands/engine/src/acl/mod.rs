//! Users, passwords and permissions. Each member has its own; they are not replicated.
//!
//! A user never changes in place. ACL SETUSER installs a new one, and sessions notice by the
//! edition of the list, so checking a command takes no lock.

mod commands;
mod file;
mod log;
mod selector;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

pub use commands::COMMANDS;
pub(crate) use file::{NO_FILE, load};
pub(crate) use log::{Place, Reason};
pub(crate) use user::User;

use crate::engine::{Engine, OwnedWords, SharedState};
use crate::session::{Client, Session};
use crate::table::Row;
use crate::{Error, Result};
use causeway_settings::Settings;
use selector::Denial;

const DEFAULT: &str = "default";

type ByName = BTreeMap<String, Arc<User>>;

pub(crate) struct Users {
    /// Always holds the default user.
    by_name: RwLock<ByName>,
    edition: AtomicU64,
    pub log: Mutex<log::Log>,
}

impl Users {
    pub fn new(settings: &Settings) -> Self {
        let by_name = ByName::from([(DEFAULT.into(), Arc::new(User::initial_default(settings)))]);
        let log = Mutex::new(log::Log::new(settings.acllog_max_len));
        Self { by_name: RwLock::new(by_name), edition: AtomicU64::new(0), log }
    }

    #[inline]
    pub fn edition(&self) -> u64 {
        self.edition.load(Ordering::Acquire)
    }

    pub fn get(&self, name: &[u8]) -> Option<Arc<User>> {
        self.by_name.read().get(str::from_utf8(name).ok()?).cloned()
    }

    pub fn default_user(&self) -> Arc<User> {
        self.by_name.read()[DEFAULT].clone()
    }

    /// The words of the `user` lines that would rebuild these users, given the other settings.
    pub fn definitions(&self, settings: &Settings) -> Vec<OwnedWords> {
        let implied = User::initial_default(settings).describe();
        let lines =
            self.all().into_iter().map(|user| user.describe()).filter(|line| *line != implied);
        lines.map(|line| line.split(' ').skip(1).map(Vec::from).collect()).collect()
    }

    fn all(&self) -> Vec<Arc<User>> {
        self.by_name.read().values().cloned().collect()
    }
}

impl SharedState {
    pub(crate) fn authenticate(
        &self,
        session: &mut Session,
        name: &[u8],
        password: &[u8],
    ) -> Result {
        let edition = self.users.edition();
        let Some(user) = self.users.get(name).filter(|user| user.accepts(password)) else {
            let place =
                if session.transaction.is_some() { Place::Transaction } else { Place::TopLevel };
            self.log_denial(&session.client, name, Reason::Auth, b"AUTH", place);
            return Err(Error::fixed(
                "WRONGPASS invalid username-password pair or user is disabled.",
            ));
        };
        session.log_in(user, edition);
        Ok(())
    }

    /// Checks a request against the session's user. A refusal is logged, and its reason returned.
    #[inline]
    pub(crate) fn authorize(
        &self,
        session: &Session,
        row: &Row,
        words: &[&[u8]],
        place: Place,
    ) -> std::result::Result<(), String> {
        let permission = session.user.permits(row, words);
        permission.map_err(|denial| self.deny(&session.client, &session.user, row, denial, place))
    }

    /// Checks a blocked command again, since the rules may have changed while it waited.
    pub(crate) fn reauthorize(&self, client: &Client, row: &Row, words: &[&[u8]]) -> Result {
        let Some(user) = self.user_of(client) else { return Ok(()) };
        user.permits(row, words).map_err(|denial| {
            Error::new(format!("NOPERM {}", self.deny(client, &user, row, denial, Place::TopLevel)))
        })
    }

    /// The client's user as it is now. `None` if that is deleted, or the client is the server's own.
    pub(crate) fn user_of(&self, client: &Client) -> Option<Arc<User>> {
        self.users.get(client.profile.lock().user.as_bytes())
    }

    #[cold]
    fn deny(
        &self,
        client: &Client,
        user: &User,
        row: &Row,
        denial: Denial,
        place: Place,
    ) -> String {
        let (reason, object) = match denial {
            Denial::Command => (Reason::Command, row.full_name.as_bytes()),
            Denial::Key(key) => (Reason::Key, key),
            Denial::Channel(channel) => (Reason::Channel, channel),
        };
        self.log_denial(client, user.name.as_bytes(), reason, object, place);
        match denial {
            Denial::Command => denial.explain(user, row),
            Denial::Key(_) => "No permissions to access a key".into(),
            Denial::Channel(_) => "No permissions to access a channel".into(),
        }
    }

    /// Whether anyone who can connect may do anything.
    pub fn default_user_is_unrestricted(&self) -> bool {
        let user = self.users.default_user();
        user.is_open() && user.is_unrestricted()
    }
}

impl Engine {
    /// Makes the default user's passwords follow `requirepass`.
    pub(crate) fn apply_requirepass(&mut self) {
        let mut user = User::clone(&self.lobby.users.default_user());
        user.require_password(self.settings.requirepass.as_deref());
        self.install_user(user);
    }

    fn install_user(&mut self, user: User) {
        self.change_users(|users| drop(users.insert(user.name.clone(), Arc::new(user))));
    }

    /// Closes the connections whose user is gone, or may no longer hear what they subscribed to.
    fn change_users(&mut self, change: impl FnOnce(&mut ByName)) {
        change(&mut self.lobby.users.by_name.write());
        self.lobby.users.edition.fetch_add(1, Ordering::Release);
        for client in self.lobby.clients() {
            let user = self.lobby.user_of(&client);
            if !user.is_some_and(|user| user.may_hear(&self.audience, client.id)) {
                self.kill(&client);
            }
        }
        self.reauthorize_forwarded();
    }
}
