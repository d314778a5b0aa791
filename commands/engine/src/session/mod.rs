//! The state that belongs to one connection: its user, database, transaction and modes.

mod entrance;
mod progress;
mod transaction;

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Poll, Waker};

use causeway_data::table::{Categories, Flags};
use causeway_data::{Call, View};
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;
use causeway_trcb::Dot;

pub use self::entrance::{Entrance, Mode};
pub use self::progress::{Lookahead, Next, Progress};
pub(crate) use self::transaction::{Transaction, Watched};
use crate::acl::{Refusal, User, Users};
use crate::client::{Client, Ticket};
use crate::rows::{Nesting, Request, Row};

pub struct Session {
    /// The connection has yet to send this output.
    pub reply: Reply,
    pub db: u8,
    pub lookahead: Lookahead,
    pub(crate) entrance: Entrance,
    /// READONLY lets the client read from a member that is not the primary.
    pub(crate) reads_replicas: bool,
    pub(crate) client: Arc<Client>,
    pub(crate) next: Next,
    pub(crate) user: Arc<User>,
    /// `user` was taken from this version of the users. It is `None` if `user` is not in their
    /// list.
    users_version: Option<u64>,
    is_authenticated: bool,
    pub(crate) is_internal: bool,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) watched: Vec<Watched>,
    /// The transaction ended without the engine's lock, so its watches have yet to be dropped.
    pub(crate) has_stale_watches: bool,
    /// This counts the WATCH commands that have named coordinated keys.
    pub(crate) lead_watches: u32,
    /// In a proxy session on the lead, this holds the ticket of the command and the milliseconds
    /// that it has already waited.
    pub(crate) forwarded: Option<(Ticket, u64)>,
    pub(crate) is_subscribed: bool,
    pub(crate) is_tracking: bool,
    /// This is what CLIENT CACHING said about the next command.
    pub(crate) caching: Option<bool>,
    pub(crate) replies: Replies,
    /// The reply that the session waits for is not to be sent.
    drops_answer: bool,
    pub(crate) no_touch: bool,
    /// This message holds the client's latest write. It is `None` if that write was made while the
    /// session waited.
    pub(crate) last_write: Option<Dot>,
    pub(crate) random_state: u64,
}

/// The mode set by CLIENT REPLY.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replies {
    On,
    Off,
    SkipNext,
    SkipThis,
}

impl Session {
    pub(crate) fn new(client: Arc<Client>, user: Arc<User>, random_state: u64) -> Self {
        Self {
            reply: Reply::default(),
            db: 0,
            lookahead: Lookahead::None,
            entrance: Entrance::default(),
            reads_replicas: false,
            client,
            next: Next::Continue,
            user,
            users_version: None,
            is_authenticated: true,
            is_internal: false,
            transaction: None,
            watched: Vec::new(),
            has_stale_watches: false,
            lead_watches: 0,
            forwarded: None,
            is_subscribed: false,
            is_tracking: false,
            caching: None,
            replies: Replies::On,
            drops_answer: false,
            no_touch: false,
            last_write: Some(Dot::default()),
            random_state,
        }
    }

    /// Says by which port the client came in.
    pub fn enter(&mut self, entrance: Entrance) {
        self.entrance = entrance;
        self.client.is_pinned.store(entrance.mode == Mode::Sentinel, Ordering::Relaxed);
    }

    pub fn is_authenticated(&self) -> bool {
        self.is_authenticated
    }

    /// Says whether `Engine::execute_shared` is likely to run all of these requests.
    #[inline]
    pub fn can_share(&self, requests: &[Request]) -> bool {
        self.reads_without_effect() && requests.iter().all(Request::is_read)
    }

    /// Says whether these requests may run Lua, which holds the lock for as long as it likes.
    pub fn may_run_long(&self, requests: &[Request]) -> bool {
        let mut rows = requests.iter().filter_map(|request| request.row);
        rows.any(|row| row.categories.contains(Categories::SCRIPTING))
            || self.transaction.as_ref().is_some_and(|transaction| transaction.has_script)
    }

    /// Becomes ready once pushes or a late reply have been added to the output, or the session must
    /// close.
    pub fn poll_mail(&mut self, waker: &Waker) -> Poll<Next> {
        self.client.mailbox.poll_mail(waker).map(|()| {
            let mut reply = mem::take(&mut self.reply);
            self.collect_mail(&mut reply);
            self.reply = reply;
            self.next
        })
    }

    /// Becomes ready once the client has been killed or has passed its output limit.
    pub fn poll_closed(&self, waker: &Waker) -> Poll<()> {
        self.client.mailbox.poll_closed(waker)
    }

    /// Says how much input waits to be run.
    #[inline]
    pub fn report_input(&self, bytes: usize) {
        self.client.query_bytes.set(bytes as u64);
    }

    /// Says how much input waits to be run and how much output to be sent.
    pub fn report_buffers(&self, query_bytes: usize, unsent_bytes: usize) {
        self.report_input(query_bytes);
        self.client.mailbox.set_unsent(unsent_bytes);
    }

    /// Takes in what others have done to the session: mail, and changes to its user.
    #[inline]
    pub(crate) fn catch_up(&mut self, users: &Users, reply: &mut Reply) {
        if self.client.mailbox.has_mail() {
            self.collect_mail(reply);
        }
        self.refresh_user(users);
    }

    #[inline]
    pub(crate) fn refresh_user(&mut self, users: &Users) {
        if self.users_version.is_some_and(|version| version != users.version()) {
            self.users_version = Some(users.version());
            match users.get(self.user.name.as_bytes()) {
                Some(user) => self.user = user,
                None => self.next = Next::Close,
            }
            self.is_authenticated |= self.user.is_open();
        }
    }

    fn collect_mail(&mut self, reply: &mut Reply) {
        let collected = self.client.mailbox.collect(&mut reply.bytes, self.drops_answer);
        if collected.is_closed {
            self.next = Next::Close;
        } else if collected.is_answered && self.next == Next::Wait {
            (self.next, self.drops_answer) = (Next::Continue, false);
        }
    }

    /// Becomes the default user, as a new connection does.
    pub(crate) fn log_out(&mut self, users: &Users) {
        let version = users.version();
        self.log_in(users.default_user(), version);
        self.is_authenticated = self.user.is_open();
    }

    /// Becomes `user`. The `version` of the users must have been read before `user` was looked up.
    fn log_in(&mut self, user: Arc<User>, version: u64) {
        self.client.profile.lock().user.clone_from(&user.name);
        (self.user, self.users_version, self.is_authenticated) = (user, Some(version), true);
    }

    pub(crate) fn authenticate(&mut self, users: &Users, name: &[u8], password: &[u8]) -> Result {
        let version = users.version();
        let user = users.authenticate(&self.client, name, password, self.nesting())?;
        self.log_in(user, version);
        Ok(())
    }

    /// Checks a request against the session's user. A denial is logged, and its reason returned.
    #[inline]
    pub(crate) fn authorize(
        &self,
        users: &Users,
        row: &Row,
        words: &[&[u8]],
        nesting: Nesting,
    ) -> std::result::Result<(), Refusal> {
        let permission = self.user.permits(row, words);
        permission.map_err(|denial| users.deny(&self.client, &self.user, row, denial, nesting))
    }

    /// Says whether the client's next request belongs to a transaction.
    pub(crate) fn nesting(&self) -> Nesting {
        if self.transaction.is_some() { Nesting::Transaction } else { Nesting::TopLevel }
    }

    pub(crate) fn open_transaction(&mut self) -> Result {
        if self.transaction.is_some() {
            return Err(Error::fixed("ERR MULTI calls can not be nested"));
        }
        self.transaction = Some(Transaction::default());
        Ok(())
    }

    pub(crate) fn discard_transaction(&mut self) -> Result {
        self.transaction.take().ok_or(Error::fixed("ERR DISCARD without MULTI"))?;
        self.has_stale_watches = true;
        Ok(())
    }

    /// Adds a command to the open transaction, and closes the session if that grows too large.
    pub(crate) fn enqueue(
        &mut self,
        row: &'static Row,
        words: &[&[u8]],
        settings: &Settings,
        reply: &mut Reply,
    ) {
        let Some(transaction) = &mut self.transaction else { return };
        if !transaction.is_aborted {
            transaction.push(row, words);
        }
        if transaction.bytes() > settings.client_query_buffer_limit {
            self.next = Next::Close;
            return reply.error(&Error::fixed("ERR transaction exceeds client-query-buffer-limit"));
        }
        reply.status("QUEUED");
    }

    /// Says whether a watched key has changed. A key also changes by expiring, which is no
    /// operation until it is reclaimed.
    pub(crate) fn is_watch_broken(&self, view: View) -> bool {
        let is_live = |watched: &Watched| view.in_db(watched.db).peek(&watched.key).is_some();
        self.client.is_watch_broken.load(Ordering::Relaxed)
            || self.watched.iter().any(|watched| watched.was_live != is_live(watched))
    }

    /// Says whether a read by this session changes nothing but its output.
    pub(crate) fn reads_without_effect(&self) -> bool {
        self.is_authenticated
            && self.transaction.is_none()
            && self.replies == Replies::On
            && self.entrance.mode != Mode::Sentinel
            && !(self.is_subscribed || self.is_tracking || self.is_internal)
    }

    /// Returns a command's flags. Those of EXEC include the flags of the commands that it runs.
    pub(crate) fn effective_flags(&self, row: &Row) -> Flags {
        match &self.transaction {
            Some(transaction) if row.name == "exec" => row.flags | transaction.flags,
            _ => row.flags,
        }
    }

    pub(crate) fn call(&self) -> Call {
        Call { random_state: self.random_state.into(), no_touch: self.no_touch, ..Call::default() }
    }

    /// Applies CLIENT REPLY to the reply that starts at `mark`.
    pub(crate) fn withhold_reply(&mut self, row: Option<&Row>, reply: &mut Reply, mark: usize) {
        let is_muted = matches!(self.replies, Replies::Off | Replies::SkipThis);
        let is_push = row.is_some_and(|row| row.flags.contains(Flags::PUBSUB | Flags::SUBSCRIBER));
        if is_muted && !is_push {
            reply.bytes.truncate(mark);
            self.drops_answer = self.next == Next::Wait;
        }
        self.replies = match self.replies {
            Replies::SkipNext => Replies::SkipThis,
            Replies::SkipThis => Replies::On,
            unchanged => unchanged,
        };
    }

    /// Says whether the reply that the session waits for and the next ones are all sent, or none.
    pub(crate) fn treats_replies_alike(&self) -> bool {
        self.replies == if self.drops_answer { Replies::Off } else { Replies::On }
    }

    /// Returns how many of the `available` requests have had their replies from the lead already.
    /// The caller must skip them.
    #[inline]
    pub(crate) fn take_answered(&mut self, available: usize) -> usize {
        let answered = self.client.answered_ahead.get();
        if answered == 0 || self.next != Next::Continue {
            return 0;
        }
        let taken = answered.min(available as u64);
        self.client.answered_ahead.set(answered - taken);
        taken as usize
    }

    /// CLIENT CACHING lasts for one command, or for one transaction.
    pub(crate) fn end_caching(&mut self, row: &Row) {
        if self.transaction.is_none() && !row.full_name.starts_with("client|") {
            self.caching = None;
        }
    }

    /// Sets the command that CLIENT LIST shows.
    pub(crate) fn show_command(&self, row: Option<&Row>) {
        self.client.last_row.set(row.map_or(u64::MAX, |row| row.id as u64));
    }

    /// Brings up to date the rest of what CLIENT LIST shows.
    pub(crate) fn show_activity(&self, now_ms: u64) {
        let client = &self.client;
        client.active_ms.set(now_ms);
        client.db.set(self.db.into());
        let queued = self.transaction.as_ref().map(|transaction| transaction.requests.len());
        client.queued.set(queued.map_or(u64::MAX, |count| count as u64));
        client.queued_bytes.set(self.transaction.as_ref().map_or(0, Transaction::bytes) as u64);
    }
}
