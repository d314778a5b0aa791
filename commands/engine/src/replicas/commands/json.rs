//! The commands for JSON documents. Each changed node is sent by its path.
//!
//! Paths hold the indexes that elements have now. So outer arrays are brought up to date first, and
//! each array from its start.

use causeway_store::Space;
use causeway_store::keyspace::Edits;
use causeway_store::value::json::{Document, Json, Location, Node};

use super::output::{Output, number};

/// RedisJSON takes no deeper value in a command.
const MAX_VALUE_DEPTH: usize = 127;

struct Change<'a> {
    location: Location,
    existed: bool,
    rank: u64,
    now: Option<Node<'a>>,
}

/// Returns false, and writes nothing, if commands cannot make the changes.
pub fn edit(key: &[u8], document: &Document, edits: &Edits, output: &mut Output) -> bool {
    let mut changes = changes(document, edits);
    if edits.cells(Space::Document).next().is_some() || !changes.iter().all(Change::can_be_sent) {
        return false;
    }
    changes.sort_by(|a, b| a.order().cmp(&b.order()));
    let are_removed_together = |a: &Change, b: &Change| {
        a.now.or(b.now).is_none() && a.location.in_array.is_some() && a.order() == b.order()
    };
    for run in changes.chunk_by(are_removed_together) {
        let Change { location: Location { path, in_array, is_at_end, .. }, existed, now, .. } =
            &run[0];
        match (now, in_array) {
            (Some(node), Some((array, index))) if !existed => {
                output.command(&[b"JSON.ARRINSERT", key, array, &number(*index), &node.text()])
            }
            (Some(node), _) => output.command(&[b"JSON.SET", key, path, &node.text()]),
            (None, Some((array, 0))) => {
                output.command(&[b"JSON.ARRTRIM", key, array, &number(run.len()), b"-1"])
            }
            (None, Some((array, index))) if *is_at_end => {
                output.command(&[b"JSON.ARRTRIM", key, array, b"0", &number(index - 1)])
            }
            (None, _) => run.iter().for_each(|_| output.command(&[b"JSON.DEL", key, path])),
        }
    }
    true
}

/// Leaves out the nodes inside one that is sent whole, and those whose container is gone.
fn changes<'a>(document: &'a Document, edits: &Edits) -> Vec<Change<'a>> {
    let (mut changes, mut outer) = (Vec::new(), None);
    for (name, change) in edits.cells(Space::Node) {
        if outer.is_some_and(|outer| name.starts_with(outer)) {
            continue;
        }
        outer = Some(name);
        let (existed, found) = (change.existed(), document.find(name));
        let location = document.locate(name).filter(|location| location.has_container);
        if let Some(location) = location.filter(|_| existed || found.is_some()) {
            let rank = found.as_ref().map_or(0, |found| found.rank);
            changes.push(Change { location, existed, rank, now: found.map(|found| found.node) });
        }
    }
    changes
}

impl Change<'_> {
    fn order(&self) -> impl Ord {
        (self.location.depth, &self.location.in_array, self.now.is_some(), self.rank)
    }

    /// RedisJSON 2.8 writes to the wrong field if a path has an escape in it.
    fn can_be_sent(&self) -> bool {
        let is_shallow = |node: Node| {
            str::from_utf8(&node.text()).is_ok_and(|it| Json::parse(it, MAX_VALUE_DEPTH).is_ok())
        };
        let may_be_deep = |node: &Node| node.is_container() && node.bytes() > 2 * MAX_VALUE_DEPTH;
        !self.location.path.contains(&b'\\') && self.now.filter(may_be_deep).is_none_or(is_shallow)
    }
}
