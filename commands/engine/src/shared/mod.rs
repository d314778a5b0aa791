//! What connections can reach without the engine's lock, so that they can connect, log in and kill
//! a script while one holds it.

mod busy;
pub(crate) mod handshake;

use std::sync::Arc;

use causeway_data::table::Flags;
use causeway_resp::{Error, Reply, Result};
use causeway_scripting::ScriptWatch;
use causeway_settings::Settings;

use crate::acl::Users;
use crate::client::{Client, Clients, Endpoints};
use crate::host::Host;
use crate::rows::{Request, Row, RowIndex};
use crate::session::Session;
use crate::stats::Stats;

pub struct SharedState {
    pub(crate) host: Arc<dyn Host>,
    pub(crate) rows: &'static RowIndex,
    pub(crate) clients: Clients,
    pub(crate) users: Users,
    pub(crate) stats: Stats,
    pub(crate) script: Arc<ScriptWatch>,
    seed: u64,
}

impl SharedState {
    pub(crate) fn new(
        host: Arc<dyn Host>,
        rows: &'static RowIndex,
        settings: &Settings,
        seed: u64,
    ) -> Self {
        Self {
            users: Users::new(rows, settings, host.clone()),
            host,
            rows,
            clients: Clients::default(),
            stats: Stats::new(rows),
            script: Arc::default(),
            seed,
        }
    }

    /// Adds a client. Its session must be handed back to `Engine::disconnect`.
    pub fn connect(&self, endpoints: Endpoints) -> Session {
        let mut session = self.unlisted_session(endpoints);
        session.log_out(&self.users);
        self.clients.add(session.client.clone());
        self.stats.connections.add(1);
        session
    }

    /// Makes a session for the server's own use. It has every right, never waits, and is subject to
    /// no limit, pause or refusal.
    pub fn internal_session(&self) -> Session {
        let mut session = self.unlisted_session(Endpoints::default());
        session.is_internal = true;
        session
    }

    pub(crate) fn unlisted_session(&self, endpoints: Endpoints) -> Session {
        let id = self.clients.next_id();
        let client = Client::new(id, endpoints, self.host.now_us() / 1000);
        let random_state = fastrand::Rng::with_seed(self.seed ^ id).u64(..);
        Session::new(Arc::new(client), self.users.unrestricted(), random_state)
    }

    pub(crate) fn remove(&self, client: &Client) {
        self.clients.remove(client.id);
        if client.mailbox.has_overflowed() {
            self.stats.output_limit_disconnections.add(1);
        }
        client.mailbox.close();
    }

    pub fn client_count(&self) -> usize {
        self.clients.count()
    }

    /// Says whether a new connection needs no password.
    pub fn default_user_is_open(&self) -> bool {
        self.users.default_user().is_open()
    }

    /// Says whether anyone who can connect may do anything.
    pub fn default_user_is_unrestricted(&self) -> bool {
        let user = self.users.default_user();
        user.is_open() && user.is_unrestricted()
    }

    /// Says whether a script has held the lock for longer than `busy-reply-threshold`.
    pub fn is_busy(&self) -> bool {
        self.script.is_overdue()
    }

    /// Makes the checks that depend on the session alone, and returns the request's row.
    pub(crate) fn admit(&self, session: &Session, request: &Request) -> Result<&'static Row> {
        let row = self.rows.check(request)?;
        session.entrance.check(row)?;
        if !session.is_authenticated() && !row.has(Flags::NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        }
        if session.transaction.is_some() && row.has(Flags::NO_MULTI) {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        session.authorize(&self.users, row, request.words, session.nesting())?;
        Ok(row)
    }

    /// Answers a request that will not run. An open transaction is marked as aborted, and ends if
    /// the request was its EXEC.
    #[cold]
    pub(crate) fn reject(
        &self,
        session: &mut Session,
        request: &Request,
        mut error: Error,
        reply: &mut Reply,
    ) {
        if let Some(transaction) = &mut session.transaction {
            transaction.is_aborted = true;
        }
        if let Some(row) = request.row {
            self.stats.command(row).rejected.add(1);
            if row.name == "exec" && session.transaction.take().is_some() {
                error = error.aborting_transaction();
                session.has_stale_watches = true;
            }
        }
        self.stats.count_error(error.text().as_bytes());
        reply.error(&error);
    }
}
