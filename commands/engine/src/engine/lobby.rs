//! What connections can reach without the engine's lock, so that they can connect, log in and kill
//! a script while one holds it.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashMap;

use super::{Host, Next, Progress, Request, Responder, ScriptWatch, Stats, Task};
use crate::acl::{User, Users};
use crate::session::{Client, ClientId, Endpoints, Session, connection, transaction};
use crate::table::Row;
use crate::{Args, Reply, Result};
use causeway_settings::Settings;

pub struct SharedState {
    pub(crate) host: Arc<dyn Host>,
    pub(crate) users: Users,
    pub(crate) stats: Stats,
    pub(super) script: Arc<ScriptWatch>,
    clients: DashMap<ClientId, Arc<Client>>,
    last_id: AtomicU64,
    seed: u64,
}

impl SharedState {
    pub(super) fn new(host: Arc<dyn Host>, settings: &Settings, seed: u64) -> Self {
        Self {
            host,
            users: Users::new(settings),
            stats: Stats::new(),
            script: Arc::default(),
            clients: DashMap::with_shard_amount(8),
            last_id: AtomicU64::new(0),
            seed,
        }
    }

    /// The session must be handed back to [`Engine::disconnect`](super::Engine::disconnect).
    pub fn connect(&self, endpoints: Endpoints) -> Session {
        let mut session = self.unlisted_session(endpoints);
        session.log_out(self);
        self.clients.insert(session.client.id, session.client.clone());
        self.stats.connections.add(1);
        session
    }

    /// A session for the server's own use. It has every right, never waits, and is subject to no
    /// limit, pause or refusal.
    pub fn internal_session(&self) -> Session {
        let mut session = self.unlisted_session(Endpoints::default());
        session.is_internal = true;
        session
    }

    pub(crate) fn unlisted_session(&self, endpoints: Endpoints) -> Session {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let client = Client::new(id, endpoints, self.host.now_us() / 1000);
        let random_state = fastrand::Rng::with_seed(self.seed ^ id).u64(..);
        Session::new(Arc::new(client), User::unrestricted(), random_state)
    }

    pub(super) fn remove(&self, client: &Client) {
        self.clients.remove(&client.id);
        if client.mailbox.has_overflowed() {
            self.stats.output_limit_disconnections.add(1);
        }
        client.mailbox.close();
    }

    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub(crate) fn client(&self, id: ClientId) -> Option<Arc<Client>> {
        self.clients.get(&id).map(|client| client.clone()).filter(|client| client.is_open())
    }

    /// The open clients, oldest first.
    pub(crate) fn clients(&self) -> Vec<Arc<Client>> {
        let mut clients: Vec<_> = self.clients.iter().map(|client| client.clone()).collect();
        clients.retain(|client| client.is_open());
        clients.sort_unstable_by_key(|client| client.id);
        clients
    }

    /// Whether a new connection needs no password.
    pub fn default_user_is_open(&self) -> bool {
        self.users.default_user().is_open()
    }

    /// Whether a script has held the lock for longer than `busy-reply-threshold`.
    pub fn is_busy(&self) -> bool {
        self.script.is_overdue()
    }

    /// Stands in for [`Engine::execute`](super::Engine::execute) while [`is_busy`](Self::is_busy).
    pub fn execute_busy(&self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        let mut done = 0;
        for request in requests {
            session.catch_up(self, &mut reply);
            if session.next != Next::Continue {
                break;
            }
            let mark = reply.bytes.len();
            let result = self
                .admit(session, request)
                .and_then(|row| self.run_busy(session, row, request.words, &mut reply));
            if let Err(error) = result {
                self.reject(session, request, error, &mut reply);
            }
            session.withhold_reply(request.row, &mut reply, mark);
            done += 1;
        }
        session.reply = reply;
        Progress { done, next: session.next }
    }

    fn run_busy(
        &self,
        session: &mut Session,
        row: &Row,
        words: &[&[u8]],
        reply: &mut Reply,
    ) -> Result {
        let mut args = Args::new(words, row.name_len());
        match row.full_name.as_str() {
            "multi" => transaction::open(session)?,
            "discard" => transaction::abandon(session)?,
            "quit" => session.next = Next::Close,
            _ if session.transaction.is_some() => return Err(self.script.busy_error()),
            "auth" => connection::log_in(self, session, args)?,
            "hello" => return connection::greet(self, session, args, reply),
            "script|kill" => self.script.kill(false)?,
            "function|kill" => self.script.kill(true)?,
            "function|stats" => return self.script.describe(self.host.now_us() / 1000, reply),
            "shutdown" if args.flag("nosave") => {
                let task = Task::Shutdown { save: Some(false), force: true };
                session.next = Next::Wait;
                self.host.start(task, Responder(Some(session.client.clone())));
                return Ok(());
            }
            _ => return Err(self.script.busy_error()),
        }
        reply.ok();
        Ok(())
    }
}
