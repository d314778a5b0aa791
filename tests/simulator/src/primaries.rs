//! Checks that the members of a site that reach each other name the same primary.

use std::collections::BTreeMap;

use causeway_engine::Engine;

use crate::node::Node;
use crate::world::Outcome;

const INTERVAL_MS: u64 = 250;
/// Two members may differ for this long. That covers the timeout of a link that only one of them
/// knows to be dead, and then a handover on a network that loses frames.
const PATIENCE_MS: u64 = 10_000;

#[derive(Default)]
pub struct Agreement {
    examined_ms: u64,
    /// Since when each of these pairs has been in reach and has differed.
    differing: BTreeMap<(usize, usize), u64>,
}

impl Agreement {
    /// Runs throughout every simulation, whatever faults are in force.
    pub fn examine(&mut self, nodes: &[Node], now_ms: u64) -> Outcome {
        if now_ms < self.examined_ms + INTERVAL_MS {
            return Ok(());
        }
        let since = |pair| (pair, self.differing.get(&pair).copied().unwrap_or(now_ms));
        self.differing = differing_pairs(nodes).into_iter().map(since).collect();
        self.examined_ms = now_ms;
        let overdue = self.differing.iter().find(|(_, since_ms)| now_ms - **since_ms > PATIENCE_MS);
        let Some((&(one, other), _)) = overdue else { return Ok(()) };
        let [one, other] = [one, other].map(|at| (&nodes[at].name, named_by(&nodes[at])));
        Err(format!("members in reach of each other name two primaries: {one:?} and {other:?}"))
    }
}

/// Says whether every running node names a primary, and those in reach the same.
pub fn are_settled(nodes: &[Node]) -> bool {
    let mut running = nodes.iter().filter(|node| node.engine.is_some());
    running.all(|node| named_by(node).is_some()) && differing_pairs(nodes).is_empty()
}

fn differing_pairs(nodes: &[Node]) -> Vec<(usize, usize)> {
    let named: Vec<_> = nodes.iter().map(named_by).collect();
    let pairs = (0..nodes.len()).flat_map(|other| (0..other).map(move |one| (one, other)));
    let differs = |&(one, other): &(usize, usize)| {
        let (first, second) = (&nodes[one], &nodes[other]);
        let engines = first.engine.as_ref().zip(second.engine.as_ref());
        first.site == second.site
            && named[one] != named[other]
            && engines.is_some_and(|(a, b)| reaches(a, b) && reaches(b, a))
    };
    pairs.filter(differs).collect()
}

fn reaches(from: &Engine, to: &Engine) -> bool {
    let origin = to.replica().broadcast().origin();
    from.replica().broadcast().presences().any(|it| it.origin == origin && it.is_reachable)
}

fn named_by(node: &Node) -> Option<String> {
    primary_of(node.engine.as_ref()?, &node.site)
}

pub fn primary_of(engine: &Engine, site: &str) -> Option<String> {
    let mut placements = engine.placements().into_iter();
    placements.find(|it| it.is_primary && it.site.as_deref() == Some(site)).map(|it| it.name)
}
