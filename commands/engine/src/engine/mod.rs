//! The engine's public face. It owns the parts, and routes each call from the host to them.
//!
//! `batch` runs a connection's requests, and `tick` does the work that time calls for.

mod batch;
mod replay;
mod tick;

use std::sync::Arc;

use causeway_data::Writer;
use causeway_polog::Op;
use causeway_replica::Replica;
use causeway_resp::{Error, Result};
use causeway_settings::{MaxmemoryPolicy, Settings};

pub use self::replay::Replay;
use crate::commands::{admin, mesh};
use crate::execution::{Handlers, NoteExchange};
use crate::host::{Host, Migration};
use crate::primary::Placement;
use crate::session::Session;
use crate::shards::{MoveReport, ShardReport, report};
use crate::shared::SharedState;
use crate::state::{LockedState, SaveStatus};
use crate::stats::Stats;
use crate::table::TABLE;
use crate::verification::Differences;

/// Everything behind the server's one lock.
pub struct Engine {
    pub(crate) state: LockedState,
    handlers: &'static Handlers,
}

impl Engine {
    /// `seed` decides every random choice that commands make.
    pub fn new(replica: Replica, settings: Settings, host: Arc<dyn Host>, seed: u64) -> Self {
        let state = LockedState::new(replica, settings, host, &TABLE.rows, seed);
        state.shared.users.set_provisional(state.data.is_loading());
        Self { state, handlers: &TABLE.handlers }
    }

    /// Takes the users from the host's ACL file, or else from the settings.
    pub fn load_users(&mut self) -> Result {
        let file = self.state.shared.host.read_acl_file()?;
        self.state.shared.users.load(file.as_deref(), self.settings())?;
        self.state.enforce_users();
        Ok(())
    }

    /// Lets the replica do a slice of what is due, and tells clients what that delivers. Returns
    /// whether more can be done at once.
    pub fn advance(&mut self, now_ms: u64) -> bool {
        // `now_ms` may have been read before a wait for the lock, and so before the last report
        // came.
        let wall_ms = self.state.now_ms();
        let has_more = self.state.data.advance(now_ms, wall_ms);
        self.serve_waiting_clients();
        has_more
    }

    /// Lets the host change the replica. `work` passes each operation that it delivers to its
    /// second argument, and leaves the store settled.
    pub fn with_replica<T>(
        &mut self,
        work: impl FnOnce(&mut Replica, &mut dyn FnMut(&Op)) -> T,
    ) -> T {
        let result = self.state.data.with_replica(work);
        self.serve_waiting_clients();
        result
    }

    /// Runs one atomic unit on behalf of no client.
    pub fn with_writer<T>(&mut self, db: u8, work: impl FnOnce(&mut Writer) -> T) -> T {
        let now_ms = self.state.now_ms();
        let call = self.state.data.begin(now_ms);
        let result = work(&mut self.state.data.writer(&call, db));
        self.serve_waiting_clients();
        result
    }

    /// Runs one script that this member has been sent as the lead, which may take for ever. Returns
    /// whether more wait. [`Task::RunScripts`](crate::Task::RunScripts) says when to call this.
    pub fn run_forwarded_script(&mut self) -> bool {
        let has_more = self.note_exchange(self.state.now_ms()).run_script();
        self.serve_waiting_clients();
        has_more
    }

    /// Tells clients that any key may have changed, as after a state transfer.
    pub fn keyspace_replaced(&mut self) {
        self.state.shards.forget();
        let data = &mut self.state.data;
        data.listeners.observers.observe_replacement(&data.settings);
        data.listeners.group_config.observe_replacement();
        let (coordinator, member) = self.state.coordination(self.state.now_ms());
        coordinator.ask_all_again(member);
        self.serve_waiting_clients();
    }

    /// Deletes the keys that the target of a MIGRATE took, given the outcome of each RESTORE that
    /// it answered. Returns the first error.
    pub fn finish_migration(&mut self, migration: &Migration, outcomes: Vec<Result>) -> Result {
        let (refusal, rows) = (self.write_refusal(), self.state.shared.rows);
        self.with_writer(migration.db, |writer| {
            migration.remove_sent(outcomes, refusal, rows, writer)
        })
    }

    /// Returns the shards and this one's moves, or nothing if the group has met no other.
    pub fn shards(&self) -> (Vec<ShardReport>, Vec<MoveReport>) {
        let LockedState { shards, data, primaries, .. } = &self.state;
        let all = shards.all(data, primaries, self.state.now_ms());
        let reports = all.iter().filter(|_| shards.is_sharded()).map(|shard| shard.report(false));
        (reports.collect(), report::moves(shards))
    }

    /// Takes in a letter from a member of another shard.
    pub fn receive_letter(&mut self, letter: &[u8]) {
        let (settings, now_ms) = (self.settings(), self.state.now_ms());
        let is_out_of_memory = self.state.memory.is_over_limit(settings)
            && settings.maxmemory_policy == MaxmemoryPolicy::NoEviction;
        self.state
            .with_shards(now_ms, |shards, parts| shards.receive(parts, letter, is_out_of_memory));
        self.serve_waiting_clients();
    }

    /// Returns the letters for other shards, each with its address. The host may lose any of them.
    #[inline]
    pub fn take_letters(&mut self) -> Option<Vec<(String, Vec<u8>)>> {
        self.state.shards.take_post()
    }

    pub fn disconnect(&mut self, mut session: Session) {
        self.state.release(&mut session);
        self.state.shared.remove(&session.client);
        self.note_exchange(self.state.now_ms()).run();
    }

    /// Follows up on a change that no client's batch made, which may have ended any kind of wait.
    fn serve_waiting_clients(&mut self) {
        let now_ms = self.state.now_ms();
        self.state.follow_shards(now_ms);
        mesh::adopt_group_config(&mut self.state);
        self.state.pauses.wake_if_settled(self.state.data.replica.dataset());
        if !self.is_loading() {
            let (coordinator, member) = self.state.coordination(now_ms);
            coordinator.follow_lead(member);
            self.state.wakeups(now_ms).serve_ready();
            self.note_exchange(now_ms).run();
        }
        self.state.data.send_invalidations();
        self.state.feed_replicas(now_ms);
        self.state.conditions.poll(&self.state.data.replica, now_ms);
    }

    fn note_exchange(&mut self, now_ms: u64) -> NoteExchange<'_> {
        NoteExchange::new(&mut self.state, self.handlers, now_ms)
    }

    pub fn shared_state(&self) -> Arc<SharedState> {
        self.state.shared.clone()
    }

    pub fn replica(&self) -> &Replica {
        &self.state.data.replica
    }

    /// Lends the replica for the log and snapshots. What may deliver uses [`Self::with_replica`].
    pub fn replica_io(&mut self) -> &mut Replica {
        &mut self.state.data.replica
    }

    pub fn settings(&self) -> &Settings {
        &self.state.data.settings
    }

    pub fn stats(&self) -> &Stats {
        &self.state.shared.stats
    }

    /// Returns how many times keys have changed since the last snapshot.
    pub fn changes(&self) -> u64 {
        self.state.observers().unsaved_changes()
    }

    /// Discounts the changes that a snapshot holds.
    pub fn forget_changes(&mut self, count: u64) {
        self.state.observers_mut().forget_changes(count);
    }

    pub fn save_status_mut(&mut self) -> &mut SaveStatus {
        &mut self.state.save_status
    }

    /// Records an event for LATENCY, if it took long enough to be a spike.
    pub fn note_latency(&self, event: &'static str, now_ms: u64, elapsed_ms: u64) {
        self.state.timings.note_event(event, now_ms, elapsed_ms, self.settings());
    }

    /// Returns what INFO would answer.
    pub fn info(&self, sections: &[&str]) -> String {
        let sections: Vec<_> = sections.iter().map(|name| name.as_bytes()).collect();
        admin::info::report(&self.state, &sections)
    }

    /// While this is set, commands that need the data are answered `-LOADING`.
    pub fn set_loading(&mut self, loading: bool) {
        self.state.data.set_loading(loading);
        self.state.follow_shards(self.state.now_ms());
    }

    pub fn is_loading(&self) -> bool {
        self.state.data.is_loading()
    }

    /// Says whether this member has what the others had when it last came into their reach.
    pub fn is_caught_up(&self) -> bool {
        let (primaries, now_ms) = (&self.state.primaries, self.state.now_ms());
        !self.is_loading()
            && primaries.is_caught_up()
            && !primaries.was_frozen(self.settings(), now_ms)
    }

    /// Returns the settings that should agree among the members in reach, and do not.
    pub fn disagreements(&self) -> Vec<mesh::Disagreement> {
        mesh::disagreements(&self.state)
    }

    /// Returns what the background checks have found, if the members' data differs.
    pub fn differences(&self) -> Option<Differences> {
        self.state.data.listeners.verifier.background.differences()
    }

    /// Returns each member's site and its part there, ordered by name.
    pub fn placements(&self) -> Vec<Placement> {
        self.state.primaries.placements()
    }

    /// Gives up being a primary. Returns whether clients have yet to be handed over.
    pub fn prepare_to_stop(&mut self) -> bool {
        self.state.primaries.prepare_to_stop()
    }

    /// Lets this member be a primary again, after a shutdown that did not go through.
    pub fn cancel_stop(&mut self) {
        self.state.primaries.cancel_stop();
    }

    /// Answers every write with this error, until it is lifted with `None`.
    pub fn refuse_writes(&mut self, refusal: Option<Error>) {
        self.state.data.refuse_writes(refusal);
    }

    pub fn write_refusal(&self) -> Option<Error> {
        self.state.data.write_refusal()
    }
}
