//! A master of a Redis Cluster has only some slots. A shard that follows it must have no others.

use causeway_engine::Engine;
use causeway_store::keyspace::{SLOTS, Slot, SlotSet};

use super::source::Source;

/// Returns the slots that this member's shard owns, which are none outside a cluster.
pub fn own_slots(engine: &Engine) -> Vec<Slot> {
    let uses = engine.replica().dataset().db(0).slot_index().map_or(&[][..], |index| index.uses());
    (0..SLOTS).zip(uses).filter(|(_, it)| it.is_owned()).map(|(slot, _)| slot).collect()
}

/// Says which slots the source cannot have sent. One that does not describe a cluster has them all.
pub fn gap(source: &Source, own_slots: &[Slot]) -> Option<String> {
    let nodes = (!own_slots.is_empty()).then(|| source.ask_cluster_nodes().ok())??;
    let (covered, mut missing) = (slots_in(&nodes)?, SlotSet::default());
    own_slots.iter().filter(|&&slot| !covered.contains(slot)).for_each(|&it| missing.push(it..=it));
    (!missing.is_empty())
        .then(|| format!("slots {missing} belong to other masters of the source's cluster"))
}

/// Reads the slots of the node that wrote these lines of CLUSTER NODES, or of its master.
fn slots_in(nodes: &str) -> Option<SlotSet> {
    let lines: Vec<Vec<_>> = nodes.lines().map(|line| line.split(' ').collect()).collect();
    let own =
        lines.iter().find(|line| line.get(2).is_some_and(|flags| flags.contains("myself")))?;
    let master = lines.iter().find(|line| line.first() == own.get(3)).unwrap_or(own);
    let ranges: Vec<_> = master.iter().skip(8).copied().filter(|it| !it.starts_with('[')).collect();
    Some(ranges.join(",").parse().unwrap_or_default())
}
