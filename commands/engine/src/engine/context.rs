//! What a handler gets when it needs more than the data: the engine and the caller's session.

use std::mem;
use std::sync::Arc;

use causeway_scripting::ScriptRules;
use causeway_trcb::Dot;

use super::stats::Meter;
use super::waiting::Parked;
use super::{Engine, Host, Next, Parts, Request, Responder, ScriptWatch, Task};
use crate::acl::Place;
use crate::session::Session;
use crate::table::{Flags, Row};
use crate::{Error, Reply, Result, View, Writer};
use causeway_data::Call;
use causeway_replica::Replica;
use causeway_settings::Settings;

pub struct Context<'a> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) session: &'a mut Session,
    pub(crate) frame: Call,
    pub(crate) nesting: Nesting,
    pub(super) meter: Meter,
    /// As found before the current top-level command.
    pub(super) out_of_memory: bool,
    /// What the message leaves for the answer, if the current top-level command was forwarded.
    pub(super) reply_room_bytes: usize,
    /// The latest error of a script's command, which is not counted again if it ends the script.
    pub(super) script_error: Option<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nesting {
    TopLevel,
    Transaction,
    Script,
}

impl<'a> Context<'a> {
    pub(crate) fn new(engine: &'a mut Engine, session: &'a mut Session) -> Self {
        let (meter, frame) = (Meter::start(engine.host.now_us()), session.call());
        Self {
            engine,
            session,
            frame,
            nesting: Nesting::TopLevel,
            meter,
            out_of_memory: false,
            reply_room_bytes: usize::MAX,
            script_error: None,
        }
    }

    /// Ends the batch. Returns the time.
    pub(crate) fn finish(mut self) -> u64 {
        self.flush_stats();
        self.session.random_state = self.frame.random_state.get();
        self.meter.now_us / 1000
    }

    /// Makes the engine's counters include this batch so far.
    pub(crate) fn flush_stats(&mut self) {
        self.meter.flush(self.engine.stats());
    }

    pub fn view(&self) -> View<'_> {
        self.engine.view(&self.frame, self.session.db)
    }

    pub fn writer(&mut self) -> Writer<'_> {
        self.engine.writer(&self.frame, self.session.db)
    }

    pub fn replica(&self) -> &Replica {
        &self.engine.replica
    }

    pub fn replica_mut(&mut self) -> &mut Replica {
        &mut self.engine.replica
    }

    pub fn settings(&self) -> &Settings {
        &self.engine.settings
    }

    pub fn parts(&mut self) -> &mut Parts {
        &mut self.engine.parts
    }

    pub fn host(&self) -> &Arc<dyn Host> {
        &self.engine.host
    }

    /// Frozen for the whole command, transaction or script.
    pub fn now_ms(&self) -> u64 {
        self.frame.now_ms
    }

    pub fn db(&self) -> u8 {
        self.session.db
    }

    pub fn set_db(&mut self, db: u8) {
        self.session.db = db;
    }

    pub fn is_out_of_memory(&self) -> bool {
        self.out_of_memory && self.engine.settings.maxmemory > 0
    }

    pub fn write_refusal(&self) -> Option<Error> {
        let wanted = self.settings().min_replicas_to_write;
        let reachable =
            || self.replica().broadcast().succession().filter(|(_, is_up)| *is_up).count();
        if self.session.is_internal {
            None
        } else if wanted > 0 && reachable() <= wanted {
            Some(Error::fixed("NOREPLICAS Not enough good replicas to write."))
        } else {
            self.engine.write_refusal()
        }
    }

    /// A message of this member that holds, or follows, the client's latest write.
    pub fn last_write(&mut self) -> Dot {
        *self.session.last_write.get_or_insert_with(|| self.engine.follow_all_writes())
    }

    /// False inside a transaction or a script.
    pub fn can_wait(&self) -> bool {
        self.nesting == Nesting::TopLevel && !self.session.is_internal
    }

    /// Holds the client until `check` has written its reply and returned true, which it must do
    /// once it is told that the time is up. It is tried now, and after every delivery and tick.
    pub fn park(
        &mut self,
        deadline_ms: Option<u64>,
        mut check: impl FnMut(&Replica, bool, &mut Reply) -> bool + Send + Sync + 'static,
        reply: &mut Reply,
    ) {
        if !check(&self.engine.replica, !self.can_wait(), reply) {
            let client = self.session.client.clone();
            self.engine.held.parked.push(Parked { client, deadline_ms, check: Box::new(check) });
            self.session.next = Next::Wait;
        }
    }

    /// Leaves the reply to the host, and holds the client until it comes.
    pub fn ask(&mut self, task: Task) -> Result {
        if !self.can_wait() {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        self.session.next = Next::Wait;
        self.engine.host.start(task, Responder(Some(self.session.client.clone())));
        Ok(())
    }

    /// Starts a task that nobody waits for.
    pub fn start(&self, task: Task) {
        self.engine.host.start(task, Responder(None));
    }

    pub fn script_watch(&self) -> Arc<ScriptWatch> {
        self.engine.lobby.script.clone()
    }

    /// Whether the caller's user may make this request.
    pub fn permits(&self, words: &[&[u8]]) -> Result<bool> {
        let unknown = Error::fixed("ERR Invalid command passed to redis.acl_check_cmd()");
        let row = Request::new(words).row.ok_or(unknown)?;
        if !row.accepts(words.len()) {
            return Err(Error::fixed("ERR Wrong number of args for redis.acl_check_cmd()"));
        }
        Ok(self.session.user.permits(row, words).is_ok())
    }

    /// Runs a command for a script. After an error nothing is left in `reply`.
    pub fn call(&mut self, words: &[&[u8]], rules: ScriptRules, reply: &mut Reply) -> Result {
        let (request, mark) = (Request::new(words), reply.bytes.len());
        let admitted = self.admit_from_script(&request, rules).inspect_err(|error| {
            self.engine.stats().count_error(error.text().as_bytes());
            request.row.inspect(|row| self.engine.stats().command(row).rejected.add(1));
        });
        let outer = mem::replace(&mut self.nesting, Nesting::Script);
        self.meter.now_us = self.engine.host.now_us();
        let result = admitted.and_then(|row| self.invoke(row, words, reply));
        self.nesting = outer;
        result.inspect_err(|error| {
            reply.bytes.truncate(mark);
            self.script_error = Some(error.clone());
        })
    }

    fn admit_from_script(&mut self, request: &Request, rules: ScriptRules) -> Result<&'static Row> {
        let row =
            request.row.ok_or(Error::fixed("ERR Unknown Redis command called from script"))?;
        if !row.accepts(request.words.len()) {
            return Err(Error::fixed("ERR Wrong number of args calling Redis command from script"));
        }
        if row.has(Flags::NO_SCRIPT) {
            return Err(Error::fixed("ERR This Redis command is not allowed from script"));
        }
        let lobby = &self.engine.lobby;
        lobby
            .authorize(self.session, row, request.words, Place::Script)
            .map_err(|reason| Error::new(format!("ERR ACL failure in script: {reason}")))?;
        if rules.read_only && row.has(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::fixed("ERR Write commands are not allowed from read-only scripts."));
        }
        if row.has(Flags::WRITE | Flags::MAY_REPLICATE) {
            self.check_effects(row, request.words)?;
        }
        let lobby = &self.engine.lobby;
        // A script that has begun to write must finish, or it would not be atomic.
        if row.has(Flags::WRITE) && !lobby.script.has_written() {
            if let Some(refusal) = self.write_refusal() {
                return Err(refusal);
            }
            if row.has(Flags::DENY_OOM) && self.is_out_of_memory() && !rules.allow_oom {
                return Err(Error::OUT_OF_MEMORY);
            }
            lobby.script.note_write()?;
        }
        Ok(row)
    }
}
