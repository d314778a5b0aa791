//! Restarts, dead members and a changing group, on real processes under load.
//!
//! `CAUSEWAY_LONG=1` selects the full sizes; `docs/testing.md` has the command.

mod absence;
mod changes;
mod clocks;
mod links;
mod returns;
mod transfer;
mod waiting;

use causeway_harness::Node;

/// Returns a field of the line of MESH STATUS that begins with `line_start`.
#[track_caller]
fn status_field(node: &Node, line_start: &str, field: &str) -> String {
    let lines = node.call("MESH STATUS").sorted();
    let line = lines.iter().find(|line| line.starts_with(line_start));
    let value = line.and_then(|line| {
        line.split(' ').find_map(|pair| pair.strip_prefix(field)?.strip_prefix('='))
    });
    value.unwrap_or_else(|| panic!("no {field} after {line_start:?} in {lines:?}")).to_owned()
}
