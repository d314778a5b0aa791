//! Faults that the simulator has found. Timing decides whether each shows, so each runs many seeds.

use causeway_simulator::plan::{Plan, Step, Weather};
use causeway_simulator::world::World;

fn play(size: usize, weather: Weather, steps: &[Step]) {
    for seed in 0..20 {
        let mut world = World::new(&Plan { seed, weather, ..Plan::calm(size) });
        world.play(steps).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
    }
}

#[test]
fn a_lost_hello_or_application_does_not_leave_a_link_alive_for_ever() {
    play(2, Weather { lose: 15, ..Weather::default() }, &[]);
}

#[test]
fn a_joiner_without_a_log_finds_its_starting_state_stable() {
    play(5, Weather { most_delay_ms: 150, ..Weather::default() }, &[]);
}
