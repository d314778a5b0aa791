//! What a handler gets when it needs more than the data: the engine's parts and the session.

use std::convert::Infallible;
use std::sync::Arc;

use causeway_data::table::Handler;
use causeway_data::{Call, View, Writer};
use causeway_replica::Replica;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_scripting::ScriptHandler;
use causeway_settings::Settings;
use causeway_trcb::Dot;

use super::admission::Admission;
use crate::host::{Host, Responder, Task};
use crate::rows::{Nesting, Row, RowIndex};
use crate::session::{Next, Session};
use crate::state::LockedState;
use crate::stats::{Meter, Usage};

/// An entry of the table for a command that works on the session or the server.
pub(crate) type Command = causeway_data::table::Command<ServerHandler>;

type ServerHandler = fn(&mut Context, Args, &mut Reply) -> Result;

/// A handler that needs more than the data.
#[derive(Clone, Copy)]
pub(crate) enum Control {
    Server(ServerHandler),
    Script(ScriptHandler),
}

impl Control {
    pub fn run(self, context: &mut Context, args: Args, reply: &mut Reply) -> Result {
        match self {
            Self::Server(handler) => handler(context, args, reply),
            Self::Script(handler) => handler(context, args, reply),
        }
    }
}

impl From<ServerHandler> for Control {
    fn from(handler: ServerHandler) -> Self {
        Self::Server(handler)
    }
}

impl From<ScriptHandler> for Control {
    fn from(handler: ScriptHandler) -> Self {
        Self::Script(handler)
    }
}

impl From<Infallible> for Control {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}

/// The handlers that need a [`Context`], by the id of their row.
#[derive(Default)]
pub(crate) struct Handlers(Vec<Option<Control>>);

impl Handlers {
    /// Adds the handler of the next row.
    pub fn push<C: Into<Control>>(&mut self, handler: Handler<C>) {
        self.0.push(match handler {
            Handler::Control(control) => Some(control.into()),
            _ => None,
        });
    }

    pub(super) fn of(&self, row: &Row) -> Control {
        self.0[row.id].expect("rows and handlers are filled together")
    }
}

/// One session's hold on the engine, for the length of a batch.
pub(crate) struct Context<'a> {
    pub state: &'a mut LockedState,
    pub session: &'a mut Session,
    pub call: Call,
    pub nesting: Nesting,
    pub(super) handlers: &'a Handlers,
    pub(super) meter: Meter,
    /// This is kept while the lead runs a command for another member.
    pub(super) usage: Option<Box<Usage>>,
    pub(super) admission: Admission,
    /// This is the latest error of a script's command. It is not counted again if it ends the
    /// script.
    pub(super) script_error: Option<Error>,
}

impl<'a> Context<'a> {
    pub fn new(
        state: &'a mut LockedState,
        handlers: &'a Handlers,
        session: &'a mut Session,
    ) -> Self {
        let (meter, call) = (Meter::start(state.shared.host.now_us()), session.call());
        let (nesting, admission) = (Nesting::TopLevel, Admission::default());
        let (usage, script_error) = (None, None);
        Self { state, session, call, nesting, handlers, meter, usage, admission, script_error }
    }

    /// Ends the batch, and returns the time in milliseconds.
    pub fn finish(mut self) -> u64 {
        self.flush_stats();
        self.session.random_state = self.call.random_state.get();
        self.meter.now_us / 1000
    }

    /// Makes the engine's counters include this batch so far.
    pub fn flush_stats(&mut self) {
        self.meter.flush(&self.state.shared.stats);
    }

    pub fn view(&self) -> View<'_> {
        self.state.data.view(&self.call, self.session.db)
    }

    pub fn writer(&mut self) -> Writer<'_> {
        self.state.data.writer(&self.call, self.session.db)
    }

    pub fn replica(&self) -> &Replica {
        &self.state.data.replica
    }

    pub fn replica_mut(&mut self) -> &mut Replica {
        &mut self.state.data.replica
    }

    pub fn settings(&self) -> &Settings {
        &self.state.data.settings
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        &self.state.shared.host
    }

    /// Returns the time, which is frozen for the whole command, transaction or script.
    pub fn now_ms(&self) -> u64 {
        self.call.now_ms
    }

    pub fn db(&self) -> u8 {
        self.session.db
    }

    /// Returns a message of this member that holds, or follows, the client's latest write.
    pub fn last_write(&mut self) -> Dot {
        *self.session.last_write.get_or_insert_with(|| self.state.data.follow_all_writes())
    }

    /// Says whether the client may be made to wait. It may not inside a transaction or a script.
    pub fn can_wait(&self) -> bool {
        self.nesting == Nesting::TopLevel && !self.session.is_internal
    }

    pub fn rows(&self) -> &'static RowIndex {
        self.state.shared.rows
    }

    /// Makes the session watch a key of its database on this member.
    pub fn watch(&mut self, key: &[u8]) {
        let was_live = self.view().peek(key).is_some();
        self.state.observers_mut().watches.watch(self.session, key, was_live);
    }

    /// Refuses a command if the message might not hold its effects.
    pub fn check_effects(&mut self, row: &Row, words: &[&[u8]]) -> Result {
        self.state.data.check_effects(&self.call, self.session.db, [(row, words)]).map(drop)
    }

    /// Holds the client until `check` has written its reply and returned true, which it must do
    /// once it is told that the time is up. The check is tried now, and after every delivery and
    /// tick.
    pub fn wait_until(
        &mut self,
        deadline_ms: Option<u64>,
        mut check: impl FnMut(&Replica, bool, &mut Reply) -> bool + Send + Sync + 'static,
        reply: &mut Reply,
    ) {
        if !check(&self.state.data.replica, !self.can_wait(), reply) {
            self.state.conditions.add(self.session.client.clone(), deadline_ms, Box::new(check));
            self.session.next = Next::Wait;
        }
    }

    /// Leaves the reply to the host, and holds the client until it comes.
    pub fn wait_for_task(&mut self, task: Task) -> Result {
        if !self.can_wait() {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        self.session.next = Next::Wait;
        self.state.shared.host.start(task, Responder(Some(self.session.client.clone())));
        Ok(())
    }

    /// Starts a task that nobody waits for.
    pub fn start_task(&self, task: Task) {
        self.state.shared.host.start(task, Responder(None));
    }
}
