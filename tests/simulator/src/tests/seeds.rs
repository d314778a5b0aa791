//! The fixed set of seeds, and the proof that the workload reaches every write command.

use std::collections::BTreeSet;

use causeway_engine::table::{self, Flags};

use crate::plan::{Plan, Step};
use crate::shrink;
use crate::world::World;

const FIRST_SEEDS: u64 = 150;

#[test]
fn the_first_seeds_pass() {
    for seed in 0..FIRST_SEEDS {
        shrink::run(seed).map(drop).unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn a_seed_replays_exactly() {
    let traffic = |seed| shrink::run(seed).ok().map(|world| (world.bytes_sent(), world.writers));
    for seed in 0..5 {
        assert!(traffic(seed).is_some());
        assert_eq!(traffic(seed), traffic(seed));
    }
}

#[test]
fn every_write_command_issues_operations_that_the_model_checks() {
    let rows = table::rows().iter().filter(|row| row.has(Flags::WRITE));
    let mut unseen: BTreeSet<&str> = rows.map(|row| row.full_name.as_str()).collect();
    assert!(unseen.len() > 100);
    for seed in 0..2000 {
        // SWAPDB needs a lone master.
        let plan =
            Plan { workload: Plan::draw(seed).workload, ..Plan::faultless(1 + seed as usize % 2) };
        let command =
            |at| Step::Command { node: at as usize % plan.founders, seed: seed << 8 | at };
        // A write that sends no event shows only by opening a batch, so each wait closes one.
        let steps: Vec<_> = (0..40).flat_map(|at| [command(at), Step::Wait { ms: 1 }]).collect();
        let mut world = World::new(&plan);
        world.play(&steps).unwrap_or_else(|fault| panic!("workload {seed}: {fault}"));
        unseen.retain(|name| !world.writers.contains(name));
        if unseen.is_empty() {
            return;
        }
    }
    panic!("the workload never writes with {unseen:?}");
}
