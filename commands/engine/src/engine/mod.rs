//! Everything behind the server's one lock, and the dispatch of requests to handlers.
//!
//! A batch of requests goes through `batch` (the loop), `admission` (may it run?) and `dispatch`
//! (run it and account for it). `waiting` then serves the clients that it woke.

mod admission;
mod batch;
mod context;
mod dispatch;
mod host;
mod lobby;
mod parts;
mod request;
mod script_caller;
mod stats;
mod task;
mod tick;
mod waiting;

use std::sync::Arc;

use causeway_polog::Op;
use parking_lot::Mutex;

pub use batch::{Next, Progress};
use causeway_scripting::ScriptWatch;
pub use context::Context;
pub(crate) use context::Nesting;
pub use host::{Host, ManualClock};
pub use lobby::SharedState;
pub use parts::Parts;
pub use request::Request;
pub(crate) use request::{OwnedWords, borrow_words, own_words, redact};
pub use stats::{CommandStats, Counter, Stats};
pub use task::{Responder, Task};

pub use crate::admin::info::Info;
use crate::admin::latency::Spikes;
pub use crate::admin::migration::Migration;
use crate::admin::slowlog::SlowLog;
use crate::audience::Observers;
use crate::coordination::Coordinator;
use crate::session::Session;
use crate::{Error, Result, View, Writer, acl, admin};
use causeway_data::Call;
use causeway_replica::Replica;
use causeway_settings::Settings;

pub struct Engine {
    pub(crate) replica: Replica,
    pub(crate) audience: Observers,
    pub(crate) settings: Settings,
    pub(crate) lobby: Arc<SharedState>,
    pub(crate) host: Arc<dyn Host>,
    pub(crate) parts: Parts,
    pub(crate) coordinator: Coordinator,
    /// Behind locks of their own, because read-only batches add to them too.
    pub(crate) slow_log: Mutex<SlowLog>,
    pub(crate) spikes: Mutex<Spikes>,
    pub(crate) held: waiting::Held,
    pub(crate) pulse: tick::Uptime,
    random: fastrand::Rng,
    loading: bool,
    write_refusal: Option<Error>,
}

impl Engine {
    /// `seed` decides every random choice that commands make.
    pub fn new(replica: Replica, settings: Settings, host: Arc<dyn Host>, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let lobby = Arc::new(SharedState::new(host.clone(), &settings, random.u64(..)));
        Self {
            replica,
            audience: Observers::default(),
            settings,
            lobby,
            parts: Parts::default(),
            coordinator: Coordinator::default(),
            slow_log: Mutex::default(),
            spikes: Mutex::default(),
            held: waiting::Held::default(),
            pulse: tick::Uptime::new(host.now_us() / 1000, &mut random),
            host,
            random,
            loading: false,
            write_refusal: None,
        }
    }

    /// Takes the users from the host's ACL file, or else from the settings.
    pub fn load_users(&mut self) -> Result {
        let file = self.host.read_acl_file()?;
        acl::load(self, file.as_deref())
    }

    /// The only way to change the replica from outside. `work` passes each operation that it
    /// delivers live to its second argument, and leaves the store settled.
    pub fn with_replica<T>(
        &mut self,
        work: impl FnOnce(&mut Replica, &mut dyn FnMut(&Op)) -> T,
    ) -> T {
        let result = work(&mut self.replica, &mut |op| self.audience.observe(op, &self.settings));
        self.attend_to_all();
        result
    }

    /// Runs one atomic unit on behalf of no client.
    pub fn with_writer<T>(&mut self, db: u8, work: impl FnOnce(&mut Writer) -> T) -> T {
        let call = self.begin(self.now_ms());
        let result = work(&mut self.writer(&call, db));
        self.attend_to_all();
        result
    }

    /// Runs one script that this member has been sent as the lead, which may take for ever. Returns
    /// whether more wait. [`Task::RunScripts`] says when to call this.
    pub fn run_forwarded_script(&mut self) -> bool {
        let has_more = self.decide_script(self.now_ms());
        self.attend_to_all();
        has_more
    }

    /// Tells clients that any key may have changed, as after a state transfer.
    pub fn keyspace_replaced(&mut self) {
        self.audience.observe_replacement(&self.settings);
        self.ask_all_again(self.now_ms());
        self.attend_to_all();
    }

    pub fn disconnect(&mut self, mut session: Session) {
        self.release(&mut session);
        self.lobby.remove(&session.client);
        self.exchange_notes(self.now_ms());
    }

    /// Drops all that the engine keeps for a session.
    pub(crate) fn release(&mut self, session: &mut Session) {
        self.unwatch(session);
        self.audience.forget(session.client.id);
        self.held.forget(session.client.id);
        self.stop_asking(session.client.id);
    }

    pub fn shared_state(&self) -> Arc<SharedState> {
        self.lobby.clone()
    }

    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// For the log and snapshots. What may deliver goes through [`Self::with_replica`].
    pub fn replica_io(&mut self) -> &mut Replica {
        &mut self.replica
    }

    /// How many times keys have changed since the last snapshot.
    pub fn changes(&self) -> u64 {
        self.audience.changes
    }

    /// Discounts the changes that a snapshot holds.
    pub fn forget_changes(&mut self, count: u64) {
        self.audience.changes = self.audience.changes.saturating_sub(count);
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn stats(&self) -> &Stats {
        &self.lobby.stats
    }

    pub fn parts(&self) -> &Parts {
        &self.parts
    }

    pub fn parts_mut(&mut self) -> &mut Parts {
        &mut self.parts
    }

    /// What INFO would answer.
    pub fn info(&self, sections: &[&str]) -> String {
        let sections: Vec<_> = sections.iter().map(|name| name.as_bytes()).collect();
        admin::info::report(self, &sections)
    }

    /// While set, commands that need the data are answered `-LOADING`.
    pub fn set_loading(&mut self, loading: bool) {
        self.loading = loading;
    }

    pub fn is_loading(&self) -> bool {
        self.loading || self.replica.is_loading()
    }

    /// Answers every write with this error, until it is lifted with `None`.
    pub fn refuse_writes(&mut self, refusal: Option<Error>) {
        self.write_refusal = refusal;
    }

    pub fn write_refusal(&self) -> Option<Error> {
        let of_group = || Some(Error::new(format!("READONLY {}", self.replica.write_refusal()?)));
        self.write_refusal.clone().or_else(of_group)
    }

    pub(crate) fn now_ms(&self) -> u64 {
        self.host.now_us() / 1000
    }

    /// Starts an atomic unit outside any batch.
    pub(crate) fn begin(&mut self, now_ms: u64) -> Call {
        self.replica.begin(now_ms);
        Call { now_ms, random_state: self.random.u64(..).into(), ..Call::default() }
    }

    pub(crate) fn view<'a>(&'a self, call: &'a Call, db: u8) -> View<'a> {
        View { store: self.replica.store(), settings: &self.settings, call, db }
    }

    pub(crate) fn writer<'a>(&'a mut self, call: &'a Call, db: u8) -> Writer<'a> {
        let Self { replica, audience, settings, .. } = self;
        Writer { replica, observer: audience, settings, call, db, wait: None }
    }
}
