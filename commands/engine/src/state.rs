//! The parts behind the engine's lock, and the few changes that concern several of them at once.

use std::collections::BTreeSet;
use std::sync::Arc;

use causeway_replica::Replica;
use causeway_resp::Error;
use causeway_scripting::Scripting;
use causeway_settings::Settings;
use causeway_store::keyspace::slot_of;

use crate::client::{Client, ClientId};
use crate::coordination::{Coordinator, LocalMember};
use crate::data_access::DataAccess;
use crate::host::Host;
use crate::memory::MemoryLimiter;
use crate::observers::{Observers, Scope};
use crate::primary::Primaries;
use crate::replicas::Replicas;
use crate::rows::{Nesting, Row, RowIndex};
use crate::session::Session;
use crate::shards::routing::{MOVING, Router};
use crate::shards::{Parts, Shards};
use crate::shared::SharedState;
use crate::stats::{Meter, Timings, Uptime};
use crate::waiting::{ConditionWaits, Pauses, Wakeups, timed_out};

/// What a command can reach. Each part keeps its own state, and none of them knows this struct.
pub(crate) struct LockedState {
    pub shared: Arc<SharedState>,
    pub timings: Timings,
    pub uptime: Uptime,
    pub save_status: SaveStatus,
    pub scripting: Scripting,
    pub coordinator: Coordinator,
    pub primaries: Primaries,
    pub data: DataAccess,
    pub pauses: Pauses,
    pub conditions: ConditionWaits,
    pub memory: MemoryLimiter,
    pub replicas: Replicas,
    pub shards: Shards,
}

/// What the host has reported about its snapshots.
#[derive(Default)]
pub struct SaveStatus {
    /// The last snapshot was taken at this time. Without one, the server started at this time.
    pub last_save_ms: u64,
}

impl LockedState {
    pub fn new(
        replica: Replica,
        settings: Settings,
        host: Arc<dyn Host>,
        rows: &'static RowIndex,
        seed: u64,
    ) -> Self {
        let (mut random, now_ms) = (fastrand::Rng::with_seed(seed), host.now_us() / 1000);
        let shared = Arc::new(SharedState::new(host.clone(), rows, &settings, random.u64(..)));
        let uptime = Uptime::new(now_ms, &mut random);
        Self {
            shared,
            shards: Shards::default(),
            replicas: Replicas::new(uptime.run_id().to_owned(), !seed),
            timings: Timings::default(),
            uptime,
            save_status: SaveStatus::default(),
            scripting: Scripting::default(),
            coordinator: Coordinator::default(),
            primaries: Primaries::default(),
            data: DataAccess::new(replica, settings, random),
            pauses: Pauses::default(),
            conditions: ConditionWaits::default(),
            memory: MemoryLimiter::new(host, now_ms),
        }
    }

    pub fn now_ms(&self) -> u64 {
        self.shared.host.now_us() / 1000
    }

    pub fn observers(&self) -> &Observers {
        &self.data.listeners.observers
    }

    pub fn observers_mut(&mut self) -> &mut Observers {
        &mut self.data.listeners.observers
    }

    pub fn wakeups(&mut self, now_ms: u64) -> Wakeups<'_> {
        Wakeups::new(&mut self.data, &self.shared, &self.timings, now_ms)
    }

    /// Returns the coordinator, with the argument that its methods take.
    pub fn coordination(&mut self, now_ms: u64) -> (&mut Coordinator, LocalMember<'_>) {
        let Self { coordinator, data, shared, scripting, timings, .. } = self;
        let (replica, settings) = (&data.replica, &data.settings);
        let observers = &mut data.listeners.observers;
        let member =
            LocalMember { replica, settings, shared, scripting, timings, observers, now_ms };
        (coordinator, member)
    }

    /// Shows a command to the clients that have run MONITOR.
    #[inline]
    pub fn monitor(&self, session: &Session, row: &Row, words: &[&[u8]], nesting: Nesting) {
        let (host, settings) = (&*self.shared.host, &self.data.settings);
        self.observers().monitors.show(session, row, words, nesting, host, settings);
    }

    /// Counts a finished command. This is the one reading of the clock that a command costs: its
    /// end is the start of the next.
    #[inline]
    pub fn account(
        &self,
        meter: &mut Meter,
        client: &Client,
        row: &Row,
        words: &[&[u8]],
        started_us: u64,
    ) {
        meter.now_us = self.shared.host.now_us();
        let elapsed_us = meter.now_us.saturating_sub(started_us);
        meter.count(&self.shared.stats, row, elapsed_us);
        self.timings.note_command(
            client,
            row,
            words,
            meter.now_us,
            elapsed_us,
            &self.data.settings,
        );
    }

    #[inline]
    pub fn router(&self) -> Router<'_> {
        Router { shards: &self.shards, primaries: &self.primaries, data: &self.data }
    }

    pub fn with_shards<T>(&mut self, now_ms: u64, work: impl FnOnce(&mut Shards, Parts) -> T) -> T {
        let Self { shards, data, primaries, .. } = self;
        let result = work(shards, Parts { data, primaries, now_ms });
        self.follow_shards(now_ms);
        result
    }

    /// Follows up on what the group has recorded of its slots. No command may run before this.
    #[inline]
    pub fn follow_shards(&mut self, now_ms: u64) {
        if self.shards.refresh(&mut self.data, now_ms) {
            self.redirect_waiting_clients(now_ms);
        }
    }

    /// Sends away the clients that wait for, subscribe to or cache what has left this shard.
    fn redirect_waiting_clients(&mut self, now_ms: u64) {
        let (database, router) = (self.data.replica.dataset().db(0), self.router());
        let mut leaving = Vec::new();
        for (turn, waiter) in self.observers().blocked.iter() {
            let Some(key) = waiter.wait.keys.iter().find(|key| !database.use_of(key).is_owned())
            else {
                continue;
            };
            // Another member's client asks again there, and is sent to its own site.
            leaving.push((
                turn,
                if waiter.ticket.is_some() {
                    MOVING
                } else {
                    router.send_away(slot_of(key), waiter.is_tls)
                },
            ));
        }
        leaving.into_iter().for_each(|(turn, error)| self.wakeups(now_ms).refuse(turn, &error));
        let DataAccess { replica, listeners, settings, .. } = &mut self.data;
        listeners.observers.follow_slots(replica.dataset().db(0), settings);
    }

    /// Sends Redis replicas what has changed.
    #[inline]
    pub fn feed_replicas(&mut self, now_ms: u64) {
        if self.replicas.is_active() {
            self.replicas.send(&mut self.data, &self.shared.stats, now_ms);
            self.memory.replica_bytes = self.replicas.buffer_bytes();
        }
    }

    /// Ends the session's watches, here and on the lead.
    pub fn unwatch(&mut self, session: &mut Session) {
        self.coordinator.unwatch(session, &self.data.replica);
        self.observers_mut().watches.unwatch(session);
    }

    /// Drops all that is kept for a session.
    pub fn release(&mut self, session: &mut Session) {
        let id = session.client.id;
        self.unwatch(session);
        self.observers_mut().forget(id);
        self.conditions.forget(id);
        self.pauses.forget(id);
        self.replicas.forget(id);
        self.primaries.forget(id);
        self.coordinator.forget(id);
    }

    /// Takes a client out of service at once. Its connection closes when it next runs.
    pub fn kill(&mut self, client: &Client) {
        client.mailbox.close();
        self.observers_mut().forget(client.id);
        self.coordinator.forget(client.id);
    }

    /// Ends a client's wait with `error`, or as its timeout would. Returns whether it was waiting.
    pub fn unblock(&mut self, id: ClientId, error: Option<Error>) -> bool {
        let (client, mut reply) =
            if let Some(waiter) = self.observers_mut().blocked.remove_client(id) {
                self.shared.stats.count_unblocked(waiter.row, error.as_ref());
                (waiter.client, timed_out(waiter.protocol))
            } else if let Some(interrupted) = self.conditions.interrupt(id, &self.data.replica) {
                interrupted
            } else if let Some((client, row)) = self.coordinator.withdraw_pop(id) {
                self.shared.stats.count_unblocked(row, error.as_ref());
                let reply = timed_out(client.protocol());
                (client, reply)
            } else {
                return false;
            };
        if let Some(error) = error {
            reply.replace_with_error(0, &error);
        }
        client.mailbox.answer(&reply.bytes);
        true
    }

    /// Returns the clients that wait for anything but the host.
    pub fn waiting_clients(&self) -> BTreeSet<ClientId> {
        let here = self
            .conditions
            .clients()
            .chain(self.pauses.clients())
            .chain(self.observers().blocked.clients());
        here.chain(self.coordinator.waiting_clients()).collect()
    }

    /// Follows up on a change to the users. It closes the connections whose user is gone, or may no
    /// longer receive what they subscribed to.
    pub fn enforce_users(&mut self) {
        for client in self.shared.clients.all() {
            let may_stay = self.shared.users.user_of(&client).is_some_and(|user| {
                Scope::ALL.into_iter().all(|scope| {
                    let mut names = self.observers().channels.names(client.id, scope);
                    names.all(|name| user.may_use_channel(name, scope == Scope::Pattern))
                })
            });
            if !may_stay {
                self.kill(&client);
            }
        }
        let (coordinator, member) = self.coordination(self.now_ms());
        coordinator.reauthorize(member);
    }
}
