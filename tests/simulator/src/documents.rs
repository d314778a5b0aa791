//! A JSON document as the model sees it: one cell for each value in it.
//!
//! A write of a container is a write of each value inside. The cells merge as any others do, and
//! then only those count whose containers all show.

use std::collections::BTreeSet;

use causeway_store::value::json::{Content, Document};
use causeway_store::{Cell, Space};

use crate::data::{Text, Value};

/// Visits the cells that stand for a document. Its own cell holds only its label.
pub fn for_each_cell(document: &Document, visit: &mut dyn FnMut(Cell, &[u8])) {
    visit(Document::CELL, &document.root_name());
    document.for_each_node(visit);
}

/// Visits the cells that are set when this one is.
pub fn expand(cell: Cell, content: &[u8], visit: &mut dyn FnMut(Cell, &[u8])) {
    match cell.space {
        Space::Document => for_each_cell(&Document::from_content(content).expect("JSON"), visit),
        Space::Node => Content::parse(content).expect("a node").for_each_cell(cell.name, visit),
        _ => visit(cell, content),
    }
}

/// Drops the nodes whose container does not show.
pub fn prune(value: &mut Value) {
    let root = value.cells.get(&(Space::Document, Text::default())).cloned();
    let mut containers = BTreeSet::new();
    // A name sorts before the names below it.
    value.cells.retain(|(space, name), Text(content)| {
        if *space != Space::Node {
            return true;
        }
        let is_shown =
            Some(name) == root.as_ref() || containers.contains(before_last_step(&name.0));
        let content = Content::parse(content).expect("a node");
        if is_shown && content.is_container() {
            let label =
                (content.label != 0).then(|| [&[1][..], &content.label.to_be_bytes()].concat());
            containers.insert([name.0.clone(), label.unwrap_or_default()].concat());
        }
        is_shown
    });
}

/// After the document's label, each part of a name is a label, an index, or a length and so many
/// bytes. Its first byte says which.
fn before_last_step(name: &[u8]) -> &[u8] {
    let (mut last, mut at) = (0, 8);
    while let Some(&kind) = name.get(at) {
        let digits = 1 + name[at + 1..].iter().take_while(|&&digit| digit >= 128).count();
        let len =
            || name[at + 1..][..digits].iter().rfold(0, |sum, it| sum << 7 | usize::from(it & 127));
        last = at;
        at += 1 + match kind {
            1 => 8,
            2 => digits,
            _ => digits + len(),
        };
    }
    &name[..last]
}
