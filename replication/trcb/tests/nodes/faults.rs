//! Random faults under load. The ledger checks each delivery; after each episode all must agree.

use std::ops::Range;

use crate::world::{World, name};

const EPISODES: usize = 2;
const EPISODE_STEPS: usize = 500;

#[test]
fn a_group_converges_through_network_faults() {
    for seed in seeds(0..10) {
        suffer(seed, &[disturb_network]);
    }
}

#[test]
fn no_write_is_lost_or_repeated_through_crashes() {
    for seed in seeds(100..120) {
        let world = suffer(seed, &[disturb_network, crash, crash]);
        for host in 0..world.hosts.len() {
            assert_eq!(world.status(host).full_syncs, 0, "a restart took a state transfer");
        }
    }
}

#[test]
fn no_write_is_lost_or_repeated_through_membership_changes() {
    for seed in seeds(200..230) {
        suffer(seed, &[disturb_network, crash, change_membership]);
    }
}

#[test]
fn members_without_a_log_return_after_each_restart() {
    for seed in seeds(300..310) {
        let mut world = World::group(seed, 4, false);
        run_episodes(&mut world, &[disturb_network, restart_without_log]);
    }
}

#[test]
fn wiped_and_restored_members_return() {
    for seed in seeds(400..415) {
        let mut world = World::group(seed, 3 + seed as usize % 2, true);
        for _ in 0..EPISODES {
            let (host, faults) =
                (world.random.usize(..world.hosts.len()), [disturb_network, crash]);
            run_faults(&mut world, &faults, EPISODE_STEPS / 2);
            let backup = if world.random.bool() {
                world.hosts[host].disk.clone()
            } else {
                Default::default()
            };
            let steps = world.random.usize(..EPISODE_STEPS / 2);
            run_faults(&mut world, &faults, steps);
            world.kill(host);
            world.excuse(host);
            world.hosts[host].disk = backup;
            run_faults(&mut world, &faults, EPISODE_STEPS / 2);
            heal(&mut world);
        }
    }
}

type Fault = fn(&mut World, usize);

fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("SEEDS") else { return default };
    let (from, to) = range.split_once("..").expect("SEEDS=from..to");
    from.parse().unwrap()..to.parse().unwrap()
}

fn suffer(seed: u64, faults: &[Fault]) -> World {
    let mut world = World::group(seed, 2 + seed as usize % 4, true);
    run_episodes(&mut world, faults);
    world
}

fn run_episodes(world: &mut World, faults: &[Fault]) {
    for _ in 0..EPISODES {
        run_faults(world, faults, EPISODE_STEPS);
        heal(world);
    }
}

fn run_faults(world: &mut World, faults: &[Fault], steps: usize) {
    for _ in 0..steps {
        let host = world.random.usize(..world.hosts.len());
        match world.random.u8(..100) {
            0..5 => faults[world.random.usize(..faults.len())](world, host),
            5..7 => world.hosts[host].save(),
            7..12 if !has_left(world, host) => world.start(host),
            12..35 if !has_left(world, host) => drop(world.write(host)),
            _ => {}
        }
        world.step();
    }
}

fn heal(world: &mut World) {
    world.cuts.clear();
    world.noise = 0;
    for host in 0..world.hosts.len() {
        world.start(host);
        world.node(host).set_paused(&[], false).unwrap();
    }
    world.until("departures end", |world| {
        world
            .hosts
            .iter()
            .flat_map(|host| &host.node)
            .all(|node| node.view().write_refusal().is_none())
    });
    let members: Vec<usize> =
        (0..world.hosts.len()).filter(|&host| !has_left(world, host)).collect();
    world.converge(&members);
}

fn has_left(world: &World, host: usize) -> bool {
    world.hosts[host]
        .node
        .as_ref()
        .is_some_and(|node| matches!(node.view().leave_outcome(), Some(Ok(()))))
}

fn disturb_network(world: &mut World, host: usize) {
    let other = world.random.usize(..world.hosts.len());
    match world.random.u8(..9) {
        0 => world.cut(host, other),
        1 => drop(world.cuts.insert((host, other))),
        2 => world.isolate(host),
        3 | 4 => world.cuts.clear(),
        5 => world.noise = world.random.u32(..60),
        6 => world.max_delay_ms = world.random.u64(..80),
        7 => world.hosts[host].clock_offset_ms = world.random.i64(-3_600_000..3_600_000),
        _ => {
            let is_paused = world.random.bool();
            if let Some(node) = &mut world.hosts[host].node {
                let _ = node.set_paused(&[&name(other)], is_paused);
            }
        }
    }
}

fn crash(world: &mut World, host: usize) {
    let victims = if world.random.u8(..8) == 0 { 0..world.hosts.len() } else { host..host + 1 };
    for host in victims {
        if has_left(world, host) {
            continue;
        }
        if world.random.bool() {
            world.kill(host);
        } else {
            world.freeze(host);
            world.hosts[host].lose_power(&mut world.random);
        }
    }
}

/// The first host stays, or the data might go with the last copy.
fn restart_without_log(world: &mut World, host: usize) {
    if host > 0 {
        world.kill(host);
    }
}

fn change_membership(world: &mut World, host: usize) {
    let (other, size) = (world.random.usize(..world.hosts.len()), world.hosts.len());
    let is_member = world.hosts[host].member().is_some() && !has_left(world, host);
    match world.random.u8(..6) {
        0 if size < 7 => {
            let joiner = world.add(&[0, host], true);
            world.start(joiner);
        }
        1 if is_member && host > 0 => drop(world.node(host).leave()),
        2.. if is_member => drop(world.node(host).forget(&name(other), false)),
        _ => {}
    }
}
