//! Computes each operation's causal past, and judges reads by it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::graph::{Chain, Graph};
use super::rule::{Finding, Rule};

/// A causal past is kept as the index of each chain's last write in it.
type Past = BTreeMap<Chain, usize>;

pub(super) struct Order<'a> {
    graph: &'a Graph<'a>,
    /// The writes are grouped by key and chain, in the chain's order.
    writes: HashMap<&'a str, BTreeMap<Chain, Vec<usize>>>,
    /// Each operation has a past, which includes itself. Reads that learn nothing new share the
    /// past of their predecessor.
    pasts: Vec<Rc<Past>>,
    /// In each of these pairs of concurrent writes, some read preferred the second.
    arbitrations: HashSet<(usize, usize)>,
}

impl<'a> Order<'a> {
    pub fn check(graph: &'a Graph<'a>) -> Result<(), Finding> {
        let mut writes: HashMap<_, BTreeMap<_, Vec<_>>> = HashMap::new();
        for (at, vertex) in graph.vertices.iter().enumerate().filter(|(_, vertex)| vertex.is_write)
        {
            writes.entry(vertex.key).or_default().entry(vertex.chain).or_default().push(at);
        }
        let pasts = vec![Rc::default(); graph.vertices.len()];
        let mut order = Order { graph, writes, pasts, arbitrations: HashSet::new() };
        for at in graph.sorted(&order.arbitrations).map_err(|at| (at, Rule::Cycle, None))? {
            order.pasts[at] = order.past_of(at);
        }
        for at in (0..graph.vertices.len()).filter(|&at| !graph.vertices[at].is_write) {
            order.judge(at)?;
        }
        graph.sorted(&order.arbitrations).map(drop).map_err(|at| (at, Rule::Convergence, None))
    }

    fn past_of(&self, at: usize) -> Rc<Past> {
        let vertex = &self.graph.vertices[at];
        let mut past =
            vertex.previous.map(|previous| self.pasts[previous].clone()).unwrap_or_default();
        if vertex.is_write {
            Rc::make_mut(&mut past).insert(vertex.chain, at);
        }
        if let Some(source) = vertex.source.filter(|&source| !self.holds(&past, source)) {
            let past = Rc::make_mut(&mut past);
            for (&chain, &last) in &*self.pasts[source] {
                past.entry(chain).and_modify(|own| *own = last.max(*own)).or_insert(last);
            }
        }
        past
    }

    fn holds(&self, past: &Past, write: usize) -> bool {
        past.get(&self.graph.vertices[write].chain).is_some_and(|&last| write <= last)
    }

    fn judge(&mut self, read: usize) -> Result<(), Finding> {
        let vertex = &self.graph.vertices[read];
        for (chain, writes) in self.writes.get(vertex.key).into_iter().flatten() {
            let Some(&last) = self.pasts[read].get(chain) else { continue };
            let known = &writes[..writes.partition_point(|&write| write <= last)];
            let Some(&rival) = known.last().filter(|&&rival| Some(rival) != vertex.source) else {
                continue;
            };
            match vertex.source {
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
        let vertices = &self.graph.vertices;
        let chain = vertices[missed].chain;
        let mut sources = self.sources_before(read).chain(vertices[read].source);
        if chain == vertices[read].chain {
            Rule::ReadYourWrites
        } else if self.has_read(read, missed) {
            Rule::MonotonicReads
        } else if sources.any(|source| vertices[source].chain == chain && source > missed) {
            Rule::CausalStaleness
        } else {
            Rule::WritesFollowReads
        }
    }

    fn has_read(&self, before: usize, write: usize) -> bool {
        self.sources_before(before).any(|source| source == write)
    }

    fn sources_before(&self, at: usize) -> impl Iterator<Item = usize> {
        let vertices = &self.graph.vertices;
        std::iter::successors(vertices[at].previous, |&at| vertices[at].previous)
            .filter_map(|at| vertices[at].source)
    }
}
