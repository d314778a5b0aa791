//! What a cluster needs of each group that is one of its shards.

use causeway_replica::Replica;

use super::{Outcome, World};
use crate::plan::FIRST_NODE;

impl World {
    pub fn take_letters(&mut self) -> Vec<(String, Vec<u8>)> {
        let engines = self.nodes.iter_mut().filter_map(|node| node.engine.as_mut());
        engines.flat_map(|engine| engine.take_letters().unwrap_or_default()).collect()
    }

    pub fn receive_letter(&mut self, node: usize, letter: &[u8]) -> Outcome {
        if self.nodes[node].engine.is_some() {
            self.engine(node).receive_letter(letter);
        }
        self.examine(node)
    }

    pub fn write_tracked_everywhere(&mut self) -> Outcome {
        (0..self.nodes.len()).try_for_each(|node| self.write_tracked(node))
    }

    pub fn first_replica(&self) -> &Replica {
        self.nodes[FIRST_NODE].replica().expect("the first node runs")
    }

    pub fn is_in_step(&self) -> bool {
        self.members().all(|(_, it)| {
            it.applied() == self.first_replica().applied() && it.dataset().is_settled()
        })
    }

    /// Marks the nodes that another member no longer lists, until all list their present origin.
    pub fn note_removals(&mut self) {
        for index in 0..self.nodes.len() {
            let Some(own) = self.nodes[index].replica().map(Replica::broadcast) else { continue };
            let others = self.replicas().filter(|it| !it.is_loading()).map(Replica::broadcast);
            let seats: Vec<_> = others
                .filter(|it| it.group() == own.group())
                .map(|it| it.seat(own.name()).ok())
                .collect();
            let is_known = seats.len() == own.seats().count()
                && seats.iter().all(|it| *it == Some(own.origin()));
            let node = &mut self.nodes[index];
            node.is_outdated = seats.contains(&None) || (node.is_outdated && !is_known);
        }
    }

    /// Returns the running members, less those that have yet to learn that they were removed or have
    /// gone back in time. What those take is issued again or put in their replay files.
    pub fn true_members(&self) -> impl Iterator<Item = (usize, &Replica)> {
        let current = self.nodes.iter().enumerate().filter(|(_, node)| !node.is_outdated);
        current.filter_map(|(at, node)| Some((at, node.replica().filter(|it| !it.is_loading())?)))
    }
}
