//! The replica as commands use it: views to read through, and writers whose operations reach
//! everything that listens.

mod forecast;
mod listeners;
mod merges;

use causeway_data::{Call, Observer, View, Writer};
use causeway_polog::{Action, Op};
use causeway_replica::{Replica, announcement};
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use causeway_trcb::Dot;

use self::forecast::Forecast;
use self::listeners::Listeners;
pub(crate) use self::merges::{finish_merges, meets_merge};
use crate::coordination::Note;
use crate::observers::Scope;
use crate::rows::Row;
use crate::session::Session;
use crate::topic;

pub(crate) struct DataAccess {
    pub replica: Replica,
    pub settings: Settings,
    pub listeners: Listeners,
    /// This seeds the atomic units that no session runs.
    random: fastrand::Rng,
    is_host_loading: bool,
    host_refusal: Option<Error>,
    resync_refusal: Option<Error>,
    /// This is the first of those two, so that a write has only one to look at.
    refusal: Option<Error>,
}

impl DataAccess {
    pub fn new(replica: Replica, settings: Settings, random: fastrand::Rng) -> Self {
        let listeners = Listeners::default();
        Self {
            replica,
            settings,
            listeners,
            random,
            is_host_loading: false,
            host_refusal: None,
            resync_refusal: None,
            refusal: None,
        }
    }

    /// Starts an atomic unit outside any batch.
    pub fn begin(&mut self, now_ms: u64) -> Call {
        self.replica.begin(now_ms);
        Call { now_ms, random_state: self.random.u64(..).into(), ..Call::default() }
    }

    pub fn view<'a>(&'a self, call: &'a Call, db: u8) -> View<'a> {
        View { dataset: self.replica.dataset(), settings: &self.settings, call, db }
    }

    pub fn writer<'a>(&'a mut self, call: &'a Call, db: u8) -> Writer<'a> {
        let Self { replica, listeners, settings, .. } = self;
        Writer { replica, observer: listeners, settings, call, db, wait: None }
    }

    /// Lends out the replica. `work` passes each operation that it delivers to its second argument.
    pub fn with_replica<T>(
        &mut self,
        work: impl FnOnce(&mut Replica, &mut dyn FnMut(&Op)) -> T,
    ) -> T {
        work(&mut self.replica, &mut |op| self.listeners.observe(op, &self.settings))
    }

    /// Lets the replica deliver a slice of what is due. Returns whether more can be done at once.
    pub fn advance(&mut self, now_ms: u64, wall_ms: u64) -> bool {
        let Self { replica, listeners, settings, .. } = self;
        listeners.observers.note_peer_clocks(replica, wall_ms);
        replica.advance(now_ms, &mut |op, tag| listeners.observe_delivered(op, tag, settings))
    }

    /// Tells clients of a slice of what has expired. Returns whether more is due.
    pub fn announce_expiries(&mut self, now_ms: u64) -> bool {
        self.with_replica(|replica, observe| {
            announcement::announce_due(replica.dataset_mut(), now_ms, observe)
        })
    }

    /// Does a slice of verifying. Returns whether more can be done at once.
    pub fn verify(&mut self, now_ms: u64) -> bool {
        let (refusal, interval_ms) = (self.write_refusal(), self.settings.mesh_verify_interval_ms);
        let slice =
            self.listeners.verifier.advance(&mut self.replica, refusal, interval_ms, now_ms);
        if !slice.signals.is_empty() {
            let call = self.begin(now_ms);
            for (topic, body) in &slice.signals {
                self.writer(&call, 0).issue(b"", Action::Signal { topic: *topic, body });
            }
        }
        slice.has_more
    }

    /// Sends a message to the subscribers of every member, as part of the current atomic unit.
    pub fn publish(&mut self, call: &Call, scope: Scope, channel: &[u8], body: &[u8]) -> Result {
        if self.replica.is_alone() {
            // With no peer to reach, the message need not pass through the log.
            self.listeners.observers.publish(scope, channel, body, &self.settings);
        } else {
            self.write_refusal().map_or(Ok(()), Err)?;
            let topic = if scope == Scope::Shard { topic::SHARD_CHANNEL } else { topic::CHANNEL };
            self.writer(call, 0).issue(channel, Action::Signal { topic, body });
        }
        Ok(())
    }

    /// Adds a note to the current atomic unit. This member reads it too, like any other.
    pub fn issue_note(&mut self, note: &Note) {
        let action = Action::Signal { topic: topic::COORDINATION, body: &note.encode() };
        self.writer(&Call::default(), 0).issue(&[], action);
    }

    /// Returns a message of this member that follows every write applied here, the lead's too.
    pub fn follow_all_writes(&mut self) -> Dot {
        if !self.replica.is_alone() {
            self.issue_note(&Note::Marker);
        }
        self.replica.last_dot()
    }

    /// Refuses commands if one message might not hold their effects. Returns the room that is left.
    pub fn check_effects<'a>(
        &mut self,
        call: &Call,
        db: u8,
        commands: impl IntoIterator<Item = (&'a Row, impl AsRef<[&'a [u8]]>)>,
    ) -> Result<usize> {
        if !self.replica.limits_units() {
            return Ok(usize::MAX);
        }
        self.replica.set_unit_limit(self.settings.mesh_message_limit);
        let mut forecast = Forecast::new(self.view(call, db));
        commands.into_iter().for_each(|(row, words)| forecast.add(row, words.as_ref()));
        causeway_data::check_room(&self.replica, forecast.bytes())
    }

    /// Ends a batch for the clients that track prefixes, by sending them the keys that changed.
    #[inline]
    pub fn send_invalidations(&mut self) {
        self.listeners.observers.tracking.broadcast(&self.settings);
    }

    /// Invalidates a slice of the tracked keys that exceed `tracking-table-max-keys`.
    pub fn shrink_tracking(&mut self) {
        self.listeners.observers.tracking.shrink(&self.settings);
    }

    pub fn set_loading(&mut self, is_loading: bool) {
        self.is_host_loading = is_loading;
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.is_host_loading || self.replica.is_loading()
    }

    pub fn refuse_writes(&mut self, refusal: Option<Error>) {
        self.host_refusal = refusal;
        self.refusal = self.host_refusal.clone().or_else(|| self.resync_refusal.clone());
    }

    pub fn refuse_writes_for_resync(&mut self, refusal: Option<Error>) {
        self.resync_refusal = refusal;
        self.refuse_writes(self.host_refusal.clone());
    }

    /// Returns the error for writes, if the host or the group allows none.
    pub fn write_refusal(&self) -> Option<Error> {
        let of_group = || Some(Error::new(format!("READONLY {}", self.replica.write_refusal()?)));
        self.refusal.clone().or_else(of_group)
    }

    /// Returns the error for this session's writes, which also heeds `min-replicas-to-write`.
    pub fn write_refusal_for(&self, session: &Session) -> Option<Error> {
        let wanted = self.settings.min_replicas_to_write;
        let reachable =
            || self.replica.broadcast().succession().filter(|(_, is_up)| *is_up).count();
        if session.is_internal {
            None
        } else if wanted > 0 && reachable() <= wanted {
            Some(Error::fixed("NOREPLICAS Not enough good replicas to write."))
        } else {
            self.write_refusal()
        }
    }
}
