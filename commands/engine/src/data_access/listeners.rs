//! Passes each applied operation to everything that follows operations.

use causeway_polog::Op;
use causeway_settings::Settings;
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::SHARDS_KEY;
use causeway_trcb::Tag;

use crate::coordination::Inbox;
use crate::group_config::GroupConfig;
use crate::observers::Observers;
use crate::verification::Verifier;

#[derive(Default)]
pub(crate) struct Listeners {
    pub observers: Observers,
    pub verifier: Verifier,
    pub notes: Inbox,
    pub group_config: GroupConfig,
    /// What the group has recorded of its cluster may have changed.
    pub has_shard_news: bool,
}

impl Listeners {
    /// Takes in an operation that another member issued.
    #[inline]
    pub fn observe_delivered(&mut self, op: &Op, tag: &Tag, settings: &Settings) {
        self.tell_others(op);
        self.observers.observe_delivered(op, tag, settings);
    }

    #[inline]
    fn tell_others(&mut self, op: &Op) {
        self.verifier.observe(op);
        self.notes.observe(op);
        self.group_config.observe(op);
        if op.db == SYSTEM_DB && op.key == SHARDS_KEY {
            self.has_shard_news = true;
        }
    }
}

impl causeway_data::Observer for Listeners {
    fn observe(&mut self, op: &Op, settings: &Settings) {
        self.tell_others(op);
        self.observers.observe(op, settings);
    }
}
