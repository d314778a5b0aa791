//! Checks what clients saw of string keys against causal consistency.
//!
//! Every write to a key has a value of its own, so each read names the write that it saw. An
//! operation's causal past is then the client's earlier operations and the writes that they read,
//! transitively. A read is wrong if that past holds a write that supersedes the one it returned.
//! Concurrent writes may be seen in either order, but in the same order by everyone.

mod graph;
mod operation;
mod order;
mod rule;
#[cfg(test)]
mod tests;

use graph::Graph;
pub use operation::{Operation, Verb};
use order::Order;
use rule::Finding;
pub use rule::Rule;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {rule}: {detail}")]
pub struct Violation {
    pub line: usize,
    pub rule: Rule,
    detail: String,
}

/// Takes operations with their line numbers. Each client's must be in the order it made them.
pub fn check(history: &[(usize, Operation)]) -> Result<(), Violation> {
    let violation = |(at, rule, missed): Finding| {
        let (line, Operation { client, op, key, value, .. }) = &history[at];
        let verb = if *op == Verb::Read { "read" } else { "wrote" };
        let value = value.as_ref().map_or("nothing".into(), |value| format!("{value:?}"));
        let mut detail = format!("client {client:?} {verb} {value} at key {key:?}");
        if let Some((line, write)) = missed.map(|at| &history[at]) {
            detail += &format!(", and missed the write by {:?} on line {line}", write.client);
        }
        Violation { line: *line, rule, detail }
    };
    let graph = Graph::new(history.iter().map(|(_, operation)| operation)).map_err(violation)?;
    Order::check(&graph).map_err(violation)
}
