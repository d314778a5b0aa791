//! Who is named as the primary, and how soon in simulated time.

use std::collections::BTreeSet;

use crate::plan::{Loss, Plan, Step};
use crate::primaries::primary_of;
use crate::world::World;

const TIMEOUT_MS: u64 = 5000;

/// Nodes 0 to 2 are in one site, and the next three in another. Each is junior to those before it.
fn founded(size: usize) -> World {
    let mut plan = Plan::faultless(size);
    plan.nodes.iter_mut().for_each(|setup| setup.is_logged = true);
    let mut world = World::new(&plan);
    world.disable_oracle();
    world.found().unwrap();
    for node in 0..size {
        wait(&mut world, 1000);
        world.step(Step::Stop(node, Loss::Process)).unwrap();
        world.step(Step::Start(node)).unwrap();
    }
    wait(&mut world, 2000);
    world
}

/// Waits in steps no longer than the server's tick.
fn wait(world: &mut World, ms: u64) {
    (0..ms / 10).for_each(|_| world.wait(10).unwrap());
}

fn named(world: &mut World, nodes: &[usize]) -> String {
    let name = |&node: &usize| primary_of(world.engine(node), &format!("site{}", node / 3));
    let names: Vec<_> = nodes.iter().map(name).map(|it| it.unwrap_or("-".into())).collect();
    names.join(" ")
}

#[test]
fn a_killed_primary_is_replaced_within_a_second_and_goes_to_the_back() {
    let mut world = founded(3);
    for (primary, others, next) in [(0, [1, 2], "n1"), (1, [0, 2], "n2"), (2, [0, 1], "n0")] {
        world.step(Step::Stop(primary, Loss::Process)).unwrap();
        wait(&mut world, 1000);
        assert_eq!(named(&mut world, &others), [next; 2].join(" "));
        world.step(Step::Start(primary)).unwrap();
        for _ in 0..100 {
            wait(&mut world, 10);
            assert_eq!(named(&mut world, &others), [next; 2].join(" "));
            assert!(["-", next].contains(&named(&mut world, &[primary]).as_str()));
        }
        assert_eq!(named(&mut world, &[primary]), next);
    }
}

#[test]
fn a_cut_gives_each_side_a_primary_within_the_timeout_and_healing_one_for_each_site() {
    let (mut world, all) = (founded(5), [0, 1, 2, 3, 4]);
    assert_eq!(named(&mut world, &all), "n0 n0 n0 n3 n3");
    assert_eq!(primary_of(world.engine(0), "site1").as_deref(), Some("n3"));
    // The worst case is a member that has spoken just before it falls silent.
    for node in all {
        world.step(Step::TrackedWrite(node)).unwrap();
    }
    wait(&mut world, 10);
    world.step(Step::Partition { mask: 0b01001, is_mutual: true }).unwrap();
    wait(&mut world, TIMEOUT_MS);
    assert_eq!(named(&mut world, &all), "n0 n1 n1 n3 n4");
    world.step(Step::Heal).unwrap();
    wait(&mut world, 3000);
    assert_eq!(named(&mut world, &all), "n0 n0 n0 n3 n3");
}

#[test]
fn links_that_break_for_a_moment_change_nothing() {
    let mut world = founded(3);
    for (request, ms) in [(&b"PAUSE"[..], 100), (b"RESUME", 500)] {
        world.call(0, &[&[b"MESH", request]]).unwrap();
        for _ in 0..ms / 10 {
            wait(&mut world, 10);
            assert_eq!(named(&mut world, &[0, 1, 2]), "n0 n0 n0");
        }
    }
}

#[test]
fn a_cut_link_changes_nothing_while_a_third_member_relays() {
    let mut world = founded(3);
    world.step(Step::Cut(0, 1)).unwrap();
    for _ in 0..(TIMEOUT_MS + 1000) / 10 {
        wait(&mut world, 10);
        assert_eq!(named(&mut world, &[0, 1, 2]), "n0 n0 n0");
    }
}

#[test]
fn a_primary_that_returns_from_a_cut_is_named_only_with_what_was_written_meanwhile() {
    let mut world = founded(3);
    world.step(Step::Partition { mask: 1, is_mutual: true }).unwrap();
    wait(&mut world, TIMEOUT_MS);
    let value = vec![b'v'; 1000];
    for _ in 0..300 {
        world.call(1, &[&[b"RPUSH", b"list", &value]]).unwrap();
        wait(&mut world, 10);
    }
    world.step(Step::Heal).unwrap();
    let mut was_behind = false;
    for _ in 0..400 {
        wait(&mut world, 10);
        was_behind |= !world.engine(0).is_caught_up();
        assert!(world.engine(1).is_caught_up() && world.engine(2).is_caught_up());
        if named(&mut world, &[1, 2]).contains("n0") {
            assert_eq!(world.call(0, &[&[b"LLEN", b"list"]]).unwrap(), b":300\r\n");
        }
    }
    assert!(was_behind);
    assert_eq!(named(&mut world, &[0, 1, 2]), "n0 n0 n0");
}

#[test]
fn members_that_start_together_name_one_primary_from_the_first() {
    let (mut world, all) = (founded(3), [0, 1, 2]);
    for _ in 0..8 {
        all.iter().for_each(|&node| world.step(Step::Stop(node, Loss::Process)).unwrap());
        all.iter().for_each(|&node| world.step(Step::Start(node)).unwrap());
        let mut history = Vec::new();
        for _ in 0..100 {
            wait(&mut world, 10);
            history.push(named(&mut world, &all));
        }
        history.dedup();
        let names = history.iter().flat_map(|it| it.split(' ')).filter(|&name| name != "-");
        assert_eq!(BTreeSet::from_iter(names).len(), 1, "{history:?}");
    }
}

#[test]
fn a_member_that_restarts_alone_names_itself_only_after_the_timeout() {
    let mut world = founded(3);
    (0..3).for_each(|node| world.step(Step::Stop(node, Loss::Process)).unwrap());
    world.step(Step::Start(2)).unwrap();
    wait(&mut world, TIMEOUT_MS - 100);
    assert_eq!(named(&mut world, &[2]), "-");
    wait(&mut world, 200);
    assert_eq!(named(&mut world, &[2]), "n2");
}
