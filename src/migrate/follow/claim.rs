//! The follower's side of the group's lease and note, which [`causeway_engine::following`] explains.

use std::sync::Arc;
use std::time::Duration;

use causeway_engine::{Engine, following};
use causeway_resp::{Error, Result};
use causeway_store::SYSTEM_DB;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use crate::shared::{Clock, EngineLock, Shutdown};
use crate::storage::Storage;

const LEASE: Duration = Duration::from_secs(180);
const LEASE_RENEWAL: Duration = Duration::from_secs(30);
const WAY_OUT: &str = "To begin again, run FLUSHALL and REPLICAOF. To keep the data as it is, run \
                       REPLICAOF ACCEPT LOSS";

/// The follower needs these parts of the member that it writes to.
#[derive(Clone)]
pub struct Destination {
    pub engine: Arc<EngineLock>,
    pub storage: Arc<Storage>,
    pub shutdown: Shutdown,
    pub clock: Clock,
}

impl Destination {
    /// Blocks until the log has what was written. It must be called within the runtime.
    pub(super) fn commit(&self) -> Result {
        Handle::current().block_on(self.storage.commit())
    }
}

/// The content of the group's note, which is stored as JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Note {
    member: String,
    source: String,
    /// This tells one time of following from the next.
    began_ms: u64,
    /// This says what is missing, once the member has stopped.
    missing: Option<String>,
}

/// One member's right to write the source's data into the group.
pub struct Claim {
    note: Note,
    text: Vec<u8>,
    clock: Clock,
}

pub enum Standing {
    Held,
    /// The lease ran out before it was renewed, so members may have freed keys.
    Lapsed,
    /// The loss was accepted, or another member has begun to follow.
    Lost,
}

impl Claim {
    pub fn take(destination: &Destination, source: String) -> Result<Self> {
        let (mut engine, clock) = (destination.engine.write(), destination.clock);
        require_writable(&engine)?;
        require_empty(&engine)?;
        let member = engine.replica().broadcast().name().to_owned();
        let is_own = Note::of(&engine).is_some_and(|note| note.member == member);
        if !is_own && following::lease_deadline_ms(engine.replica()) >= Some(clock.now_ms()) {
            return Err(Error::fixed(
                "ERR another member follows a Redis. Run REPLICAOF NO ONE there, or REPLICAOF \
                 ACCEPT LOSS here",
            ));
        }
        let note = Note { member, source, began_ms: clock.now_ms(), missing: None };
        let claim = Self { text: note.encode(), note, clock };
        engine.with_writer(0, |writer| following::set_note(writer, Some(&claim.text)));
        claim.renew(&mut engine);
        Ok(claim)
    }

    pub fn is_held(&self, engine: &Engine) -> bool {
        following::note(engine.replica()) == Some(&self.text)
    }

    /// Renews the lease if that is due. The engine must take writes.
    pub fn keep(&self, engine: &mut Engine) -> Standing {
        if !self.is_held(engine) {
            return Standing::Lost;
        }
        let deadline_ms = following::lease_deadline_ms(engine.replica()).unwrap_or(0);
        let left = Duration::from_millis(deadline_ms.saturating_sub(self.clock.now_ms()));
        if left <= LEASE - LEASE_RENEWAL {
            self.renew(engine);
        }
        if left.is_zero() { Standing::Lapsed } else { Standing::Held }
    }

    fn renew(&self, engine: &mut Engine) {
        let deadline_ms = self.clock.now_ms() + LEASE.as_millis() as u64;
        engine.with_writer(0, |writer| following::set_lease(writer, Some(deadline_ms)));
    }

    /// Ends the lease, records what is missing, and returns the answer to REPLICAOF NO ONE.
    pub fn end(&self, destination: &Destination, missing: Option<String>) -> Result {
        let note = Note { missing, ..self.note.clone() };
        let mut engine = destination.engine.write();
        let recorded = require_writable(&engine).map(|()| {
            match following::note(engine.replica()).map(|text| text == self.text) {
                Some(true) => note.record_end(&mut engine),
                // A renewal may have outlived the acceptance of the loss.
                None => engine.with_writer(0, |writer| following::set_lease(writer, None)),
                Some(false) => {}
            }
        });
        drop(engine);
        let recorded = recorded.and_then(|()| destination.commit());
        note.outcome().and(recorded)
    }
}

/// Answers REPLICAOF NO ONE on a member that does not follow.
pub fn last_outcome(destination: &Destination) -> Result {
    let mut engine = destination.engine.write();
    let Some(mut note) = Note::of(&engine) else {
        // A member of the first release leaves no note.
        let now_ms = destination.clock.now_ms();
        let is_leased = following::lease_deadline_ms(engine.replica()) >= Some(now_ms);
        let elsewhere = "ERR another member follows a Redis. Run REPLICAOF NO ONE there";
        return if is_leased { Err(Error::fixed(elsewhere)) } else { Ok(()) };
    };
    if note.missing.is_none() {
        if note.member != engine.replica().broadcast().name() {
            return Err(Error::new(format!(
                "ERR member {} follows {}, and only that member can tell whether all writes have \
                 arrived. Run REPLICAOF NO ONE there, or REPLICAOF ACCEPT LOSS if it is gone",
                note.member, note.source
            )));
        }
        let why = "without a cut-over, as in a restart, so any part of the data may be missing";
        note.missing = Some(format!("it stopped {why}"));
        if require_writable(&engine).is_ok() {
            note.record_end(&mut engine);
        }
    }
    note.outcome()
}

impl Note {
    fn of(engine: &Engine) -> Option<Self> {
        following::note(engine.replica()).map(|it| serde_json::from_slice(it).unwrap_or_default())
    }

    fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a note is plain data")
    }

    fn record_end(&self, engine: &mut Engine) {
        let text = self.missing.is_some().then(|| self.encode());
        engine.with_writer(0, |writer| {
            following::set_note(writer, text.as_deref());
            following::set_lease(writer, None);
        });
    }

    fn outcome(&self) -> Result {
        let Self { member, source, missing: Some(missing), .. } = self else { return Ok(()) };
        let text = format!("ERR member {member} stopped following {source}, but {missing}");
        Err(Error::new(format!("{text}. {WAY_OUT}").replace(char::is_control, " ")))
    }
}

pub fn require_writable(engine: &Engine) -> Result {
    if engine.is_loading() {
        return Err(Error::fixed("LOADING Redis is loading the dataset in memory"));
    }
    engine.write_refusal().map_or(Ok(()), Err)
}

pub fn require_empty(engine: &Engine) -> Result {
    if (0..SYSTEM_DB).all(|db| engine.replica().dataset().db(db).is_empty()) {
        return Ok(());
    }
    Err(Error::fixed(
        "ERR following a Redis replaces all data in the group, and this group holds keys. Run \
         FLUSHALL first, or merge with 'causeway import'",
    ))
}
