//! The conflicts that docs/streams.md describes, on real processes.

mod entries;
mod groups;

use causeway_harness::{Group, Node, Reply};

use crate::CAUSEWAY;

/// Starts the members `a` and `b`.
fn pair() -> Group {
    Group::start(CAUSEWAY, "ab", &["--appendonly", "no"])
}

/// Adds an entry with one value to the stream `s`, and returns its ID.
#[track_caller]
fn add(node: &Node, id: &str, value: &str) -> String {
    let reply = node.call(format!("XADD s {id} v {value}"));
    assert!(!reply.is_error(), "{reply}");
    reply.to_string()
}

/// Returns the values of the entries in `s`, in order.
fn stored(node: &Node) -> Vec<String> {
    values(&node.call("XRANGE s - +"))
}

/// Returns the values that the group `g` gives a consumer next.
fn consume(node: &Node, consumer: &str) -> Vec<String> {
    match node.call(format!("XREADGROUP GROUP g {consumer} STREAMS s >")) {
        Reply::Nil => Vec::new(),
        streams => values(&streams.items()[0].items()[1]),
    }
}

fn values(entries: &Reply) -> Vec<String> {
    entries.items().iter().map(|entry| entry.items()[1].field("v").to_string()).collect()
}

#[track_caller]
fn assert_everywhere(group: &Group, request: &str, expected: &str) {
    group.nodes().for_each(|node| assert_eq!(node.call(request), expected, "{request}"));
}
