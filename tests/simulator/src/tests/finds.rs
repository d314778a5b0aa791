//! Faults that the simulator has found. Timing decides whether each shows, so each runs many seeds.

use crate::plan::{LinkQuality, Loss, Plan, Step};
use crate::world::World;

fn play(size: usize, link_quality: LinkQuality, steps: &[Step]) {
    for seed in 0..20 {
        let mut world = World::new(&Plan { seed, link_quality, ..Plan::faultless(size) });
        world.play(steps).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
    }
}

#[test]
fn a_lost_hello_or_application_does_not_leave_a_link_alive_for_ever() {
    play(2, LinkQuality { lose: 15, ..LinkQuality::default() }, &[]);
}

#[test]
fn a_joiner_without_a_log_finds_its_starting_state_stable() {
    play(5, LinkQuality { most_delay_ms: 150, ..LinkQuality::default() }, &[]);
}

#[test]
fn the_level_waits_for_a_founder_whose_joining_another_member_has_yet_to_see() {
    for seed in 0..20 {
        let link_quality = LinkQuality { most_delay_ms: 150, ..LinkQuality::default() };
        let mut plan = Plan { seed, link_quality, ..Plan::faultless(4) };
        plan.nodes[1].holds_level = true;
        World::new(&plan).found().unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
    }
}

#[test]
fn a_departure_whose_only_witness_is_wiped_can_be_finished_by_forgetting() {
    let (cut_off_first, wait) =
        (Step::Partition { mask: 1, is_mutual: true }, Step::Wait { ms: 6000 });
    let steps = [wait, cut_off_first, wait, Step::Leave(1), wait, Step::Stop(2, Loss::Disk)];
    play(3, LinkQuality::default(), &steps);
}
