//! A history as a graph: each operation points at those that directly precede it.

use std::collections::{HashMap, HashSet};

use super::operation::{Operation, Verb};
use super::rule::{Finding, Rule};

/// A chain is a sequence of operations in causal order: either all of one client's, or a single
/// write that got no reply.
pub(super) type Chain = usize;

pub(super) struct Vertex<'a> {
    pub key: &'a str,
    pub is_write: bool,
    pub chain: Chain,
    /// The same client made this operation just before.
    pub previous: Option<usize>,
    /// A read saw the value of this write.
    pub source: Option<usize>,
}

pub(super) struct Graph<'a> {
    pub vertices: Vec<Vertex<'a>>,
}

impl<'a> Graph<'a> {
    pub fn new(history: impl Iterator<Item = &'a Operation> + Clone) -> Result<Self, Finding> {
        let mut writes = HashMap::new();
        for (at, write) in history.clone().enumerate().filter(|(_, it)| it.op == Verb::Write) {
            if write.value.is_none() || writes.insert((&write.key, &write.value), at).is_some() {
                return Err((at, Rule::UniqueValues, None));
            }
        }
        let mut clients: HashMap<&str, (Chain, Option<usize>)> = HashMap::new();
        let mut vertices = Vec::new();
        for (at, operation) in history.enumerate() {
            let is_write = operation.op == Verb::Write;
            let source = match writes.get(&(&operation.key, &operation.value)) {
                _ if is_write || operation.value.is_none() => None,
                Some(&write) => Some(write),
                None => return Err((at, Rule::ThinAir, None)),
            };
            // A chain is named by its first operation.
            let (chain, last) = clients.entry(&operation.client).or_insert((at, None));
            let mut vertex =
                Vertex { key: &operation.key, is_write, chain: *chain, previous: *last, source };
            if is_write && operation.unknown {
                vertex.chain = usize::MAX - at;
            } else {
                *last = Some(at);
            }
            vertices.push(vertex);
        }
        Ok(Self { vertices })
    }

    /// Returns the operations in an order that respects the graph and the `extra` edges, each given
    /// as (earlier, later). If there is no such order, the error is an operation on a cycle.
    pub fn sorted(&self, extra: &HashSet<(usize, usize)>) -> Result<Vec<usize>, usize> {
        let own = self.vertices.iter().enumerate().flat_map(|(at, vertex)| {
            vertex.previous.into_iter().chain(vertex.source).map(move |earlier| (earlier, at))
        });
        let edges: Vec<_> = own.chain(extra.iter().copied()).collect();
        let mut successors = vec![Vec::new(); self.vertices.len()];
        let mut waiting = vec![0usize; self.vertices.len()];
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
