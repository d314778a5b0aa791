//! The merge rule for the nodes of a JSON document.
//!
//! A node follows the rule of any other cell, but its writes depend on the containers above it.
//! Their labels are part of its name, so the keyspace ignores a write whose container is gone. Such
//! a write must not affect anything else either: it neither claims the key's type nor counts as
//! having seen a deadline. Whatever cancels it for the whole key has cancelled the document too.
//!
//! A container that has lost to a concurrent value *returns* if that value is removed by a master
//! that had not seen the container. This can happen only while the container is unstable, and then
//! so is every write into it. So the keyspace need not keep it: it is made again from the log. To
//! that end a removal stays in the log, if it may have taken a node that came with such a container.

use std::collections::BTreeSet;

use causeway_store::keyspace::Database;
use causeway_store::value::json::{Content, Label, made_with};
use causeway_store::{Cell, Space};

use super::cell::{CellLog, Write};
use super::cells::{CellId, CellLogs};
use super::incoming::Incoming;
use crate::conflict::Cause;
use crate::{Change, Reach};

/// What is needed to bring back the containers of one key.
#[derive(Debug, Default)]
pub(crate) struct Returns {
    /// These nodes may hold a container that the keyspace does not show.
    due: BTreeSet<CellId>,
    /// These are the nodes that have a log, and perhaps more. The first return lists them.
    logged: Option<BTreeSet<CellId>>,
}

/// The parts of a key's log that a write to a node changes.
pub(super) struct Nodes<'a> {
    pub cells: &'a mut CellLogs,
    pub stale: &'a mut Vec<CellId>,
    pub returns: &'a mut Option<Box<Returns>>,
}

impl Nodes<'_> {
    /// Merges a write or a removal. Returns whether the node existed.
    pub fn change(self, cell: Cell, change: Change, op: &mut Incoming) -> bool {
        if let Some(logged) = self.returns.as_mut().and_then(|returns| returns.logged.as_mut()) {
            logged.insert(CellId::new(cell));
        }
        let is_removal = matches!(change, Change::Remove | Change::Revoke);
        let container = is_removal.then(|| made_with(cell.name)).flatten();
        let keeps_removal = container
            .is_some_and(|name| self.cells.update(Cell::new(Space::Node, name), |it| it.len() > 0));
        self.cells.update(cell, |log| {
            let was_stale = log.is_stale();
            let existed = match change {
                Change::Edit(_) => log.add(op.stamp, change, op.db, op.key, cell),
                Change::Set(_) => set(log, cell, change, op),
                Change::Remove | Change::Revoke => remove(log, cell, keeps_removal, op),
            };
            if log.is_stale() && log.len() > 0 {
                self.stale.extend((!was_stale).then(|| CellId::new(cell)));
                if label_in(log).is_some_and(|label| !is_shown(label, cell, op)) {
                    self.returns.get_or_insert_default().due.insert(CellId::new(cell));
                }
            }
            existed
        })
    }
}

fn set(log: &mut CellLog, cell: Cell, change: Change, op: &mut Incoming) -> bool {
    log.cancel(op.reaching(Reach::Seen));
    if let Some(concurrent) = log.latest_set().filter(|other| other.change() != change) {
        op.note_race(concurrent.stamp, Cause::Overwritten);
    }
    log.add(op.stamp, change, op.db, op.key, cell)
}

fn remove(log: &mut CellLog, cell: Cell, keeps_removal: bool, op: &mut Incoming) -> bool {
    log.cancel(op.reaching(Reach::Seen));
    let existed = log.len() > 0 || op.db.remove_cell(op.key, cell);
    if keeps_removal {
        log.push(Write::new(op.stamp, Change::Remove));
        if log.len() == 1 {
            log.rebuild(op.db, op.key, cell);
        }
    }
    existed
}

impl Returns {
    /// Makes the containers that have returned again, with all that was written into them.
    pub(super) fn settle(&mut self, cells: &mut CellLogs, db: &mut Database, key: &[u8]) {
        let mut done: Option<CellId> = None;
        for id in std::mem::take(&mut self.due) {
            let is_within =
                |outer: &CellId, it: &CellId| it.cell().name.starts_with(outer.cell().name);
            if done.as_ref().is_some_and(|done| is_within(done, &id))
                || cells.update(id.cell(), |log| label_in(log)).is_none()
            {
                continue;
            }
            let logged = self.logged.get_or_insert_with(|| {
                let nodes =
                    cells.iter().map(|(id, _)| id).filter(|id| id.cell().space == Space::Node);
                nodes.cloned().collect()
            });
            // A name sorts before the names below it.
            for inner in logged.range(&id..).take_while(|inner| is_within(&id, inner)) {
                cells.update(inner.cell(), |log| redo(log, inner.cell(), db, key));
            }
            done = Some(id);
        }
    }
}

/// Applies a node's writes again, to the node as its container was made.
fn redo(log: &mut CellLog, cell: Cell, db: &mut Database, key: &[u8]) {
    let mut writes = Vec::new();
    std::mem::take(log).for_each_write(|write| writes.push(write.clone()));
    writes.sort_by_key(|write| write.stamp);
    if writes.iter().any(|write| !matches!(write.change(), Change::Edit(_))) {
        db.remove_cell(key, cell);
    }
    for write in writes {
        match write.change() {
            Change::Remove => log.push(write),
            change => _ = log.add(write.stamp, change, db, key, cell),
        }
    }
}

/// Returns the label of the container that the writes leave in the node, if they leave one.
fn label_in(log: &CellLog) -> Option<Label> {
    let Change::Set(content) = log.latest_set()?.change() else { return None };
    Some(Content::parse(content)?.label).filter(|&label| label != 0)
}

fn is_shown(label: Label, cell: Cell, op: &Incoming) -> bool {
    let content = op.db.get(op.key).and_then(|entry| entry.cell(cell));
    content.is_some_and(|content| Content::parse(&content).is_some_and(|it| it.label == label))
}
