//! Checks what clients saw of string keys against causal consistency.
//!
//! Every write to a key has a value of its own, so each read names the write that it saw. An
//! operation's causal past is then the client's earlier operations and the writes that they read,
//! transitively. A read is wrong if that past holds a write that supersedes the one it returned.
//! Concurrent writes may be seen in either order, but in the same order by everyone.

mod graph;
mod order;
#[cfg(test)]
mod tests;

use serde::Deserialize;

use graph::Graph;
use order::Order;

#[derive(Clone, Debug, Deserialize)]
pub struct Operation {
    pub client: String,
    pub op: Verb,
    pub key: String,
    /// `null` for a read that found no key.
    pub value: Option<String>,
    /// A write that got no reply, and so may or may not have happened.
    #[serde(default)]
    pub unknown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    Read,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rule {
    #[error("each write needs a value of its own")]
    UniqueValues,
    #[error("no client wrote this value")]
    ThinAir,
    #[error("the value depends on this very read")]
    Cycle,
    #[error("read-your-writes")]
    ReadYourWrites,
    #[error("monotonic reads")]
    MonotonicReads,
    #[error("causal staleness")]
    CausalStaleness,
    #[error("writes-follow-reads")]
    WritesFollowReads,
    #[error("reads disagree on the order of concurrent writes")]
    Convergence,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {rule}: {detail}")]
pub struct Violation {
    pub line: usize,
    pub rule: Rule,
    detail: String,
}

/// Takes operations with their line numbers. Each client's must be in the order it made them.
pub fn check(history: &[(usize, Operation)]) -> Result<(), Violation> {
    let violation = |(at, rule, missed): Fault| {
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

/// The index of the operation at fault, the rule, and the index of the write that it missed.
type Fault = (usize, Rule, Option<usize>);
