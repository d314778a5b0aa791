//! One connection's state, and the commands that change it.
//!
//! A [`Session`] belongs to its connection. The part that others must reach, to list it, kill it or
//! push to it, is its `Client`.

mod client;
mod client_command;
pub(crate) mod connection;
mod listing;
mod mailbox;
pub(crate) mod transaction;

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};

use causeway_trcb::Dot;

pub use client::Endpoints;
pub(crate) use client::{Client, ClientId};
pub(crate) use listing::describe;

use crate::Reply;
use crate::acl::User;
use crate::coordination::Ticket;
use crate::engine::{Next, Request, SharedState};
use crate::table::{Categories, Flags, Row};
use causeway_data::Call;
use transaction::{Transaction, Watched};

pub struct Session {
    /// The output that the connection has yet to send.
    pub reply: Reply,
    pub db: u8,
    /// The time that commands see, if not the clock's. Stamps always use the clock.
    pub frozen_now_ms: Option<u64>,
    pub(crate) client: Arc<Client>,
    pub(crate) next: Next,
    pub(crate) user: Arc<User>,
    /// The edition of the users that `user` was taken from; `None` if it is none of them.
    users_edition: Option<u64>,
    is_authenticated: bool,
    pub(crate) is_internal: bool,
    pub(crate) transaction: Option<Transaction>,
    pub(crate) watched: Vec<Watched>,
    /// The transaction has ended where its watches could not be dropped.
    pub(crate) has_stale_watches: bool,
    /// How many WATCH commands have named coordinated keys.
    pub(crate) lead_watches: u32,
    /// On the lead: the forwarded command that this session runs, and how long that has waited.
    pub(crate) stands_in_for: Option<(Ticket, u64)>,
    pub(crate) is_subscribed: bool,
    pub(crate) is_tracking: bool,
    /// What CLIENT CACHING said of the next command.
    pub(crate) caching: Option<bool>,
    pub(crate) replies: Replies,
    /// The reply that the session waits for is not to be sent.
    drops_answer: bool,
    pub(crate) no_touch: bool,
    /// The message that holds the latest write; `None` if that was made while the session waited.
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
            frozen_now_ms: None,
            client,
            next: Next::Continue,
            user,
            users_edition: None,
            is_authenticated: true,
            is_internal: false,
            transaction: None,
            watched: Vec::new(),
            has_stale_watches: false,
            lead_watches: 0,
            stands_in_for: None,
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

    pub fn is_authenticated(&self) -> bool {
        self.is_authenticated
    }

    /// Whether [`Engine::execute_shared`](crate::engine::Engine::execute_shared) is likely to run
    /// all of these.
    pub fn can_share(&self, requests: &[Request]) -> bool {
        self.is_plain() && requests.iter().all(Request::is_read)
    }

    /// Whether these may run Lua, which holds the lock for as long as it likes.
    pub fn may_run_long(&self, requests: &[Request]) -> bool {
        let mut rows = requests.iter().filter_map(|request| request.row);
        rows.any(|row| row.categories.contains(Categories::SCRIPTING))
            || self.transaction.as_ref().is_some_and(|transaction| transaction.has_script)
    }

    /// Ready once pushes or a late reply have been added to the output, or the session must close.
    pub fn poll_mail(&mut self, waker: &Waker) -> Poll<Next> {
        self.client.mailbox.poll_news(waker).map(|()| {
            let mut reply = mem::take(&mut self.reply);
            self.collect_mail(&mut reply);
            self.reply = reply;
            self.next
        })
    }

    /// Ready once the client has been killed or has passed its output limit.
    pub fn poll_closed(&self, waker: &Waker) -> Poll<()> {
        self.client.mailbox.poll_closed(waker)
    }

    /// Says how much input waits to be run and how much output to be sent.
    pub fn report_buffers(&self, query_bytes: usize, unsent_bytes: usize) {
        self.client.query_bytes.set(query_bytes as u64);
        self.client.mailbox.set_unsent(unsent_bytes);
    }

    /// Takes in what others have done to the session: mail, and changes to its user.
    #[inline]
    pub(crate) fn catch_up(&mut self, lobby: &SharedState, reply: &mut Reply) {
        if self.client.mailbox.has_news() {
            self.collect_mail(reply);
        }
        self.refresh_user(lobby);
    }

    #[inline]
    pub(crate) fn refresh_user(&mut self, lobby: &SharedState) {
        if self.users_edition.is_some_and(|edition| edition != lobby.users.edition()) {
            self.users_edition = Some(lobby.users.edition());
            match lobby.users.get(self.user.name.as_bytes()) {
                Some(user) => self.user = user,
                None => self.next = Next::Close,
            }
            self.is_authenticated |= self.user.is_open();
        }
    }

    fn collect_mail(&mut self, reply: &mut Reply) {
        let news = self.client.mailbox.collect(&mut reply.bytes, self.drops_answer);
        if news.is_closed {
            self.next = Next::Close;
        } else if news.is_answered && self.next == Next::Wait {
            (self.next, self.drops_answer) = (Next::Continue, false);
        }
    }

    /// Becomes the default user, as a new connection does.
    pub(crate) fn log_out(&mut self, lobby: &SharedState) {
        let edition = lobby.users.edition();
        self.log_in(lobby.users.default_user(), edition);
        self.is_authenticated = self.user.is_open();
    }

    /// `edition` is that of the users from before `user` was looked up.
    pub(crate) fn log_in(&mut self, user: Arc<User>, edition: u64) {
        self.client.profile.lock().user.clone_from(&user.name);
        (self.user, self.users_edition, self.is_authenticated) = (user, Some(edition), true);
    }

    /// Whether a read changes nothing but the output.
    pub(crate) fn is_plain(&self) -> bool {
        self.is_authenticated
            && self.transaction.is_none()
            && self.replies == Replies::On
            && !(self.is_subscribed || self.is_tracking || self.is_internal)
    }

    /// A command's flags; for EXEC, with those of the commands that it runs.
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

    /// CLIENT CACHING lasts for one command, or for one transaction.
    pub(crate) fn spend_caching(&mut self, row: &Row) {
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
    }
}
