//! Computes each operation's causal past, and judges reads by it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::graph::{Graph, Lane};
use super::{Fault, Rule};

/// For each lane, the index of its last write in some causal past.
type Past = BTreeMap<Lane, usize>;

pub(super) struct Order<'a> {
    graph: &'a Graph<'a>,
    /// By key and lane, in the lane's order.
    writes: HashMap<&'a str, BTreeMap<Lane, Vec<usize>>>,
    /// Of each operation, itself included. Reads that learn nothing share their predecessor's.
    pasts: Vec<Rc<Past>>,
    /// Pairs of concurrent writes, of which some read preferred the second.
    arbitrations: HashSet<(usize, usize)>,
}

impl<'a> Order<'a> {
    pub fn check(graph: &'a Graph<'a>) -> Result<(), Fault> {
        let mut writes: HashMap<_, BTreeMap<_, Vec<_>>> = HashMap::new();
        for (at, node) in graph.nodes.iter().enumerate().filter(|(_, node)| node.is_write) {
            writes.entry(node.key).or_default().entry(node.lane).or_default().push(at);
        }
        let pasts = vec![Rc::default(); graph.nodes.len()];
        let mut order = Order { graph, writes, pasts, arbitrations: HashSet::new() };
        for at in graph.sorted(&order.arbitrations).map_err(|at| (at, Rule::Cycle, None))? {
            order.pasts[at] = order.past_of(at);
        }
        for at in (0..graph.nodes.len()).filter(|&at| !graph.nodes[at].is_write) {
            order.judge(at)?;
        }
        graph.sorted(&order.arbitrations).map(drop).map_err(|at| (at, Rule::Convergence, None))
    }

    fn past_of(&self, at: usize) -> Rc<Past> {
        let node = &self.graph.nodes[at];
        let mut past =
            node.previous.map(|previous| self.pasts[previous].clone()).unwrap_or_default();
        if node.is_write {
            Rc::make_mut(&mut past).insert(node.lane, at);
        }
        if let Some(source) = node.source.filter(|&source| !self.holds(&past, source)) {
            let past = Rc::make_mut(&mut past);
            for (&lane, &last) in &*self.pasts[source] {
                past.entry(lane).and_modify(|own| *own = last.max(*own)).or_insert(last);
            }
        }
        past
    }

    fn holds(&self, past: &Past, write: usize) -> bool {
        past.get(&self.graph.nodes[write].lane).is_some_and(|&last| write <= last)
    }

    fn judge(&mut self, read: usize) -> Result<(), Fault> {
        let node = &self.graph.nodes[read];
        for (lane, writes) in self.writes.get(node.key).into_iter().flatten() {
            let Some(&last) = self.pasts[read].get(lane) else { continue };
            let known = &writes[..writes.partition_point(|&write| write <= last)];
            let Some(&rival) = known.last().filter(|&&rival| Some(rival) != node.source) else {
                continue;
            };
            match node.source {
                Some(source) if !self.holds(&self.pasts[rival], source) => {
                    if self.arbitrations.contains(&(source, rival)) && self.has_read(read, source) {
                        return Err((read, Rule::MonotonicReads, Some(rival)));
                    }
                    self.arbitrations.insert((rival, source));
                }
                _ => return Err((read, self.rule_broken(read, rival), Some(rival))),
            }
        }
        Ok(())
    }

    /// Names the guarantee by the way in which the client had learnt of the write that it missed.
    fn rule_broken(&self, read: usize, missed: usize) -> Rule {
        let nodes = &self.graph.nodes;
        let lane = nodes[missed].lane;
        let mut sources = self.sources_before(read).chain(nodes[read].source);
        if lane == nodes[read].lane {
            Rule::ReadYourWrites
        } else if self.has_read(read, missed) {
            Rule::MonotonicReads
        } else if sources.any(|source| nodes[source].lane == lane && source > missed) {
            Rule::CausalStaleness
        } else {
            Rule::WritesFollowReads
        }
    }

    fn has_read(&self, before: usize, write: usize) -> bool {
        self.sources_before(before).any(|source| source == write)
    }

    fn sources_before(&self, at: usize) -> impl Iterator<Item = usize> {
        let nodes = &self.graph.nodes;
        std::iter::successors(nodes[at].previous, |&at| nodes[at].previous)
            .filter_map(|at| nodes[at].source)
    }
}
