//! A history as a graph: each operation points at those that directly precede it.

use std::collections::{HashMap, HashSet};

use super::{Fault, Operation, Rule, Verb};

/// A sequence of operations, each after the one before: a client's, or one write without a reply.
pub(super) type Lane = usize;

pub(super) struct Node<'a> {
    pub key: &'a str,
    pub is_write: bool,
    pub lane: Lane,
    /// The client's operation before this one.
    pub previous: Option<usize>,
    /// The write that a read saw.
    pub source: Option<usize>,
}

pub(super) struct Graph<'a> {
    pub nodes: Vec<Node<'a>>,
}

impl<'a> Graph<'a> {
    pub fn new(history: impl Iterator<Item = &'a Operation> + Clone) -> Result<Self, Fault> {
        let mut writes = HashMap::new();
        for (at, write) in history.clone().enumerate().filter(|(_, it)| it.op == Verb::Write) {
            if write.value.is_none() || writes.insert((&write.key, &write.value), at).is_some() {
                return Err((at, Rule::UniqueValues, None));
            }
        }
        let mut clients: HashMap<&str, (Lane, Option<usize>)> = HashMap::new();
        let mut nodes = Vec::new();
        for (at, operation) in history.enumerate() {
            let is_write = operation.op == Verb::Write;
            let source = match writes.get(&(&operation.key, &operation.value)) {
                _ if is_write || operation.value.is_none() => None,
                Some(&write) => Some(write),
                None => return Err((at, Rule::ThinAir, None)),
            };
            // A lane is named by its first operation.
            let (lane, last) = clients.entry(&operation.client).or_insert((at, None));
            let mut node =
                Node { key: &operation.key, is_write, lane: *lane, previous: *last, source };
            if is_write && operation.unknown {
                node.lane = usize::MAX - at;
            } else {
                *last = Some(at);
            }
            nodes.push(node);
        }
        Ok(Self { nodes })
    }

    /// The operations in an order that respects the graph and the `extra` edges, each given as
    /// (earlier, later). If there is none, an operation on a cycle.
    pub fn sorted(&self, extra: &HashSet<(usize, usize)>) -> Result<Vec<usize>, usize> {
        let own = self.nodes.iter().enumerate().flat_map(|(at, node)| {
            node.previous.into_iter().chain(node.source).map(move |earlier| (earlier, at))
        });
        let edges: Vec<_> = own.chain(extra.iter().copied()).collect();
        let mut successors = vec![Vec::new(); self.nodes.len()];
        let mut waiting = vec![0usize; self.nodes.len()];
        for &(earlier, later) in &edges {
            successors[earlier].push(later);
            waiting[later] += 1;
        }
        let mut order: Vec<usize> = (0..waiting.len()).filter(|&at| waiting[at] == 0).collect();
        let mut done = 0;
        while let Some(&at) = order.get(done) {
            done += 1;
            for &later in &successors[at] {
                waiting[later] -= 1;
                order.extend((waiting[later] == 0).then_some(later));
            }
        }
        let Some(mut stuck) = waiting.iter().position(|&count| count > 0) else { return Ok(order) };
        // Whatever is stuck waits for something stuck, so walking back ends on a cycle.
        let mut blocker = vec![0; waiting.len()];
        for &(earlier, later) in edges.iter().filter(|(earlier, _)| waiting[*earlier] > 0) {
            blocker[later] = earlier;
        }
        (0..waiting.len()).for_each(|_| stuck = blocker[stuck]);
        Err(stuck)
    }
}
