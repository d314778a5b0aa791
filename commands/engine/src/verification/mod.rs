//! Finds out whether the members hold the same data, and replaces the data of one that does not.
//!
//! | Module | Job |
//! |---|---|
//! | `background` | The checks that the group makes by itself, at a bounded cost |
//! | `on_demand`, `comparison`, `report` | MESH VERIFY, which lists the keys at full speed |
//! | `resync` | MESH RESYNC |
//! | `findings` | The differences that the checks have proved, and whom they blame |
//! | `tree`, `exchange` | The Merkle tree, and the queries by which members compare theirs |

mod background;
mod comparison;
mod exchange;
mod findings;
mod on_demand;
mod report;
mod resync;
mod tree;

use causeway_polog::{Action, Op};
use causeway_replica::Replica;
use causeway_resp::Error;

use self::background::Background;
pub use self::findings::Differences;
use self::on_demand::OnDemand;
pub(crate) use self::resync::{Resync, Stage};
use crate::topic;

#[derive(Default)]
pub(crate) struct Verifier {
    pub on_demand: OnDemand,
    pub background: Background,
    pub resync: Option<Resync>,
    /// A query is under way whose answer counts only if its keys are not written meanwhile.
    follows_writes: bool,
}

/// What one slice of verifying leaves to be done.
pub(crate) struct Slice {
    /// These bodies are to be issued at once as signals, each of its topic.
    pub signals: Vec<(u8, Vec<u8>)>,
    /// MESH VERIFY is still building a tree, so the next slice can follow at once.
    pub has_more: bool,
}

impl Verifier {
    /// Does a slice of work on a settled dataset. `refusal` says why this member may not send
    /// signals, if it may not.
    pub fn advance(
        &mut self,
        replica: &mut Replica,
        refusal: Option<Error>,
        interval_ms: u64,
        now_ms: u64,
    ) -> Slice {
        let (may_send, mut signals) = (refusal.is_none(), Vec::new());
        self.background.advance(replica, may_send, interval_ms, now_ms, &mut signals);
        let has_more = self.on_demand.advance(replica, refusal, now_ms, &mut signals);
        self.follows_writes = self.on_demand.is_running() || self.background.follows_writes();
        signals.retain(|_| may_send);
        Slice { signals, has_more }
    }

    /// Takes in each operation once it is applied, whichever member issued it.
    #[inline]
    pub fn observe(&mut self, op: &Op) {
        match op.action {
            Action::Signal { topic: topic::VERIFY, body } => self.on_demand.receive(body),
            Action::Signal { topic: topic::CHECK, body } => self.background.receive(body),
            _ if self.follows_writes => self.observe_write(op),
            _ => {}
        }
    }

    #[cold]
    fn observe_write(&mut self, op: &Op) {
        self.on_demand.observe_write(op);
        self.background.observe_write(op);
    }
}
