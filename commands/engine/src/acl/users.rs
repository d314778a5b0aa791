//! The list of users, and the checks that are made against it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use causeway_resp::{Error, Result, excerpt};
use causeway_scripting::Surroundings;
use causeway_settings::Settings;
use parking_lot::{Mutex, RwLock};

use super::denial::{Denial, Refusal};
use super::file;
use super::file::UsersByName;
use super::group::GroupUsers;
use super::log::{DenialLog, DeniedRequest, Reason};
use super::user::{DEFAULT_USER, User};
use crate::client::{Client, Interests, describe};
use crate::rows::{Nesting, OwnedWords, Row, RowIndex};

pub(crate) struct Users {
    /// This always holds the default user. One lock covers it, so that ACL LOAD is atomic.
    by_name: RwLock<UsersByName>,
    /// This rises with each change to `by_name`.
    version: AtomicU64,
    of_group: Mutex<GroupUsers>,
    /// The data is still loading, so the group's users are not known.
    is_provisional: AtomicBool,
    unrestricted: Arc<User>,
    log: Mutex<DenialLog>,
    rows: &'static RowIndex,
    clock: Arc<dyn Surroundings>,
}

impl Users {
    pub fn new(rows: &'static RowIndex, settings: &Settings, clock: Arc<dyn Surroundings>) -> Self {
        let default = Arc::new(User::initial_default(rows, settings));
        Self {
            by_name: RwLock::new([(DEFAULT_USER.into(), default)].into()),
            version: AtomicU64::new(0),
            of_group: Mutex::default(),
            is_provisional: AtomicBool::new(false),
            unrestricted: Arc::new(User::unrestricted(rows)),
            log: Mutex::new(DenialLog::new(settings.acllog_max_len)),
            rows,
            clock,
        }
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub fn get(&self, name: &[u8]) -> Option<Arc<User>> {
        self.by_name.read().get(str::from_utf8(name).ok()?).cloned()
    }

    pub fn default_user(&self) -> Arc<User> {
        self.by_name.read()[DEFAULT_USER].clone()
    }

    pub fn all(&self) -> Vec<Arc<User>> {
        self.by_name.read().values().cloned().collect()
    }

    /// Returns the words of the `user` lines that would rebuild these users, given the other
    /// settings.
    pub fn definitions(&self, settings: &Settings) -> Vec<OwnedWords> {
        let implied = User::initial_default(self.rows, settings).describe();
        let lines =
            self.all().into_iter().map(|user| user.describe()).filter(|line| *line != implied);
        lines.map(|line| line.split(' ').skip(1).map(Vec::from).collect()).collect()
    }

    /// Returns the user of the server's own sessions, which is not in the list.
    pub fn unrestricted(&self) -> Arc<User> {
        self.unrestricted.clone()
    }

    /// Returns the client's user as it is now, unless that is deleted or the client is internal.
    pub fn user_of(&self, client: &Client) -> Option<Arc<User>> {
        self.get(client.profile.lock().user.as_bytes())
    }

    pub fn log(&self) -> &Mutex<DenialLog> {
        &self.log
    }

    /// Adds a user, or replaces the one of that name.
    pub fn install(&self, user: User) {
        self.change(|users| users.insert(user.name.clone(), Arc::new(user)));
    }

    /// Removes users, which must not include the default one. Returns how many existed.
    pub fn remove(&self, names: &[&[u8]]) -> usize {
        let names = names.iter().filter_map(|name| str::from_utf8(name).ok());
        self.change(|users| names.filter_map(|name| users.remove(name)).count())
    }

    /// Replaces all users with those of an ACL file, or else of the settings. After an error none
    /// has changed.
    pub fn load(&self, text: Option<&str>, settings: &Settings) -> Result {
        let mut loaded = file::parse(text, self.rows, settings)?;
        self.of_group.lock().cover(&mut loaded);
        self.change(|users| *users = loaded);
        Ok(())
    }

    /// Replaces or deletes a user on the group's behalf, which outlasts a [`load`](Self::load).
    pub fn impose(&self, name: &str, user: Option<User>) {
        self.change(|users| self.of_group.lock().impose(users, name, user.map(Arc::new)));
    }

    /// Undoes [`impose`](Self::impose).
    pub fn release(&self, name: &str) {
        self.change(|users| self.of_group.lock().release(users, name));
    }

    /// Says whether the group's users are yet to be loaded. Returns what was said before.
    pub fn set_provisional(&self, is_provisional: bool) -> bool {
        self.is_provisional.swap(is_provisional, Ordering::AcqRel)
    }

    /// Makes the default user's passwords follow `requirepass`.
    pub fn apply_requirepass(&self, settings: &Settings) {
        let mut user = User::clone(&self.default_user());
        user.require_password(settings.requirepass.as_deref());
        self.install(user);
    }

    fn change<T>(&self, change: impl FnOnce(&mut UsersByName) -> T) -> T {
        let result = change(&mut self.by_name.write());
        self.version.fetch_add(1, Ordering::Release);
        result
    }

    /// Returns the user if the password is right, and logs the attempt if it is not.
    pub fn authenticate(
        &self,
        client: &Client,
        name: &[u8],
        password: &[u8],
        nesting: Nesting,
    ) -> Result<Arc<User>> {
        let is_provisional = self.is_provisional.load(Ordering::Acquire);
        self.get(name).filter(|user| user.accepts(password)).ok_or_else(|| {
            self.log_denial(client, name, Reason::Auth, b"AUTH", nesting);
            // Clients try again after LOADING, and give up after WRONGPASS.
            Error::fixed(match is_provisional {
                true => "LOADING invalid username-password pair, or a user that is not loaded yet",
                false => "WRONGPASS invalid username-password pair or user is disabled.",
            })
        })
    }

    /// Checks a blocked command again, since the rules may have changed while it waited.
    pub fn reauthorize(&self, client: &Client, row: &Row, words: &[&[u8]]) -> Result {
        let Some(user) = self.user_of(client) else { return Ok(()) };
        let permission = user.permits(row, words);
        permission.map_err(|denial| self.deny(client, &user, row, denial, Nesting::TopLevel).into())
    }

    /// Logs a denied request, and returns the reason to give to its client.
    #[cold]
    pub fn deny(
        &self,
        client: &Client,
        user: &User,
        row: &Row,
        denial: Denial,
        nesting: Nesting,
    ) -> Refusal {
        let log =
            |reason, object| self.log_denial(client, user.name.as_bytes(), reason, object, nesting);
        match denial {
            Denial::Command => log(Reason::Command, row.full_name.as_bytes()),
            Denial::Key { key, .. } => log(Reason::Key, key),
            Denial::Channel { channel, .. } => log(Reason::Channel, channel),
            Denial::SortLookup(_) => {}
        }
        denial.refusal(&user.name, row)
    }

    fn log_denial(
        &self,
        client: &Client,
        user: &[u8],
        reason: Reason,
        object: &[u8],
        nesting: Nesting,
    ) {
        let now_ms = self.clock.now_us() / 1000;
        let (object, user) = (excerpt(object).into(), excerpt(user).into());
        let client = describe(client, &Interests::default(), self.rows, now_ms);
        self.log.lock().add(DeniedRequest { reason, nesting, object, user }, client, now_ms);
    }
}
