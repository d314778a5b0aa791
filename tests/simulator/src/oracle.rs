//! Checks each node's events with the causality checker, and its data against the model.

use std::collections::{BTreeMap, BTreeSet};

use causeway_checkers::trace::Checker;
use causeway_polog::{Action, Op, batch};
use causeway_replica::{Dot, OriginId, Replica, Trace};

use crate::data::{self, Data};
use crate::model::Model;

#[derive(Default)]
pub struct Oracle {
    pub checker: Checker,
    pub model: Model,
    /// This names the member of every origin that there has been.
    pub members: BTreeMap<OriginId, String>,
    /// These messages hold only signals, so the model need not be evaluated again for them.
    idle: BTreeSet<Dot>,
    nodes: BTreeMap<usize, Expectation>,
}

#[derive(Default)]
struct Expectation {
    /// The model's data is cached here until the node sends or delivers another message.
    data: Option<Data>,
    /// The POLog had this size at the last comparison. A change is the only sign of a compaction.
    polog_entries: usize,
}

impl Oracle {
    pub fn examine(
        &mut self,
        node: usize,
        replica: &mut Replica,
        is_verbose: bool,
    ) -> Result<(), String> {
        let expected = self.nodes.entry(node).or_default();
        for event in replica.take_trace() {
            if is_verbose {
                eprintln!("    n{node}: {event:?}");
            }
            if let Trace::Send { dot, time, payload, .. } = &event {
                let is_too_new = |op: &Op| op.action.level() > replica.broadcast().level();
                if let Some(op) = batch::decode(payload).flatten().find(is_too_new) {
                    return Err(format!("sends {op:?} at level {}", replica.broadcast().level()));
                }
                let is_signal = |op: Op| matches!(op.action, Action::Signal { .. });
                if batch::decode(payload).all(|op| op.is_ok_and(is_signal)) {
                    self.idle.insert(*dot);
                }
                self.model.record(*dot, *time, self.checker.delivered(node), payload);
            }
            if let Trace::Start { member, origin, .. } = &event {
                self.members.insert(*origin, member.clone());
            }
            self.checker.step(node, &event).map_err(|fault| fault.to_string())?;
            match event {
                Trace::Send { dot, .. } | Trace::Deliver { dot, .. }
                    if self.idle.contains(&dot) => {}
                Trace::Start { .. } | Trace::Send { .. } | Trace::Deliver { .. } => {
                    expected.data = None
                }
                _ => {}
            }
        }
        let polog_entries = replica.dataset().polog_entries();
        let has_open_batch = replica.last_dot() == replica.broadcast().next_dot();
        let is_unchanged = expected.data.is_some() && expected.polog_entries == polog_entries;
        if replica.is_loading() || !replica.dataset().is_settled() || has_open_batch || is_unchanged
        {
            return Ok(());
        }
        expected.polog_entries = polog_entries;
        let data =
            expected.data.get_or_insert_with(|| self.model.evaluate(&self.checker.delivered(node)));
        data::compare(data, &data::of(replica.dataset()))
            .map_err(|fault| format!("differs from the model {fault}"))
    }
}
