//! MESH RESYNC replaces this member's data with another's, by a state transfer.
//!
//! The member first hands its clients over if it is a primary. It then refuses writes, and waits
//! until its peers have applied all that it has. So the state that it takes holds every write that
//! it has acknowledged, and none has to be issued again. Nothing is read from its own keyspace.

use std::sync::{Arc, OnceLock};

use causeway_replica::Replica;
use causeway_resp::{Error, Result};
use causeway_trcb::{OriginId, Vector};

/// The member gives up, with its data unchanged, if the transfer cannot begin within this time.
const PATIENCE_MS: u64 = 20_000;

pub(crate) struct Resync {
    donor: String,
    origin: OriginId,
    started_ms: u64,
    stage: Stage,
    outcome: Arc<OnceLock<Result>>,
}

pub(crate) enum Stage {
    HandingOver,
    /// Writes are refused until the peers have applied this.
    Draining(Vector),
    Loading,
    Over,
}

impl Resync {
    pub fn new(donor: String, replica: &Replica, now_ms: u64) -> Self {
        let (origin, outcome) = (replica.broadcast().origin(), Arc::default());
        Self { donor, origin, started_ms: now_ms, stage: Stage::HandingOver, outcome }
    }

    /// Returns where the outcome will appear.
    pub fn outcome(&self) -> Arc<OnceLock<Result>> {
        self.outcome.clone()
    }

    pub fn stage(&self) -> &Stage {
        &self.stage
    }

    /// Takes the next step that is due. The caller must refuse writes during [`Stage::Draining`].
    pub fn advance(&mut self, replica: &mut Replica, has_clients: bool, now_ms: u64) {
        match self.next_stage(replica, has_clients, now_ms) {
            Ok(None) => {}
            Ok(Some(Stage::Over)) => self.end(Ok(())),
            Ok(Some(stage)) => self.stage = stage,
            Err(reason) => self.end(Err(Error::new(format!("ERR MESH RESYNC gave up: {reason}")))),
        }
    }

    fn next_stage(
        &self,
        replica: &mut Replica,
        has_clients: bool,
        now_ms: u64,
    ) -> std::result::Result<Option<Stage>, String> {
        let group = replica.broadcast();
        let is_late = now_ms.abs_diff(self.started_ms) >= PATIENCE_MS;
        match &self.stage {
            Stage::Loading if replica.is_loading() => Ok(None),
            Stage::Loading if group.is_alone() => Err("no other member has any data".into()),
            Stage::Loading | Stage::Over => Ok(Some(Stage::Over)),
            _ if replica.is_loading() || group.origin() != self.origin => {
                Err("this member has lost its place in the group".into())
            }
            _ if !group.presences().any(|it| it.name == self.donor && it.is_reachable) => {
                Err(format!("'{}' is out of reach", self.donor))
            }
            Stage::HandingOver if has_clients && !is_late => Ok(None),
            Stage::HandingOver => Ok(Some(Stage::Draining(replica.applied()))),
            Stage::Draining(mark) => {
                let behind = group.presences().find(|it| {
                    it.is_reachable
                        && it.origin != self.origin
                        && !group.is_applied_at(it.origin, mark)
                });
                match behind.map(|peer| peer.name.to_owned()) {
                    Some(name) if is_late => {
                        Err(format!("'{name}' has not confirmed this member's writes"))
                    }
                    Some(_) => {
                        replica.hurry();
                        Ok(None)
                    }
                    None => {
                        replica.resync(&self.donor).map_err(|refusal| refusal.to_string())?;
                        Ok(Some(Stage::Loading))
                    }
                }
            }
        }
    }

    fn end(&mut self, outcome: Result) {
        self.stage = Stage::Over;
        drop(self.outcome.set(outcome));
    }
}
