//! Founding, joining, leaving and removal.

use causeway_trcb::Phase;

use crate::world::World;

const ALL: &[usize] = &[0, 1, 2];

fn lone_master(world: &mut World, writes: usize) -> usize {
    let host = world.add(&[], true);
    world.start(host);
    world.write_many(host, writes);
    host
}

fn join(world: &mut World, host: usize, address: &str) -> Result<(), String> {
    world.node(host).join(address).unwrap();
    world.until("an outcome", |world| world.view(host).join_outcome().is_some());
    world.view(host).join_outcome().cloned().unwrap().map_err(|refusal| refusal.to_string())
}

#[test]
fn no_group_is_founded_until_every_listed_node_answers() {
    let mut world = World::empty(1);
    for _ in ALL {
        world.add(ALL, true);
    }
    world.start(0);
    world.start(1);
    world.run(12_000);
    assert_eq!([world.view(0).phase(), world.view(1).phase()], [Phase::Seeking; 2]);
    world.start(2);
    world.converge(ALL);
}

#[test]
fn one_list_founds_one_group_whoever_crashes() {
    for seed in 0..30 {
        let mut world = World::empty(seed);
        world.max_delay_ms = 30;
        for _ in ALL {
            world.add(ALL, seed % 2 == 0);
        }
        for _ in 0..100 {
            let host = world.random.usize(..3);
            match world.random.u8(..20) {
                0 => world.kill(host),
                1..8 => world.start(host),
                _ => world.step(),
            }
        }
        (0..3).for_each(|host| world.start(host));
        world.converge(ALL);
    }
}

#[test]
fn a_duplicate_name_ends_the_newcomer() {
    let mut world = World::group(2, 3, false);
    for (name, peer) in [("a", 0), ("b", 2)] {
        let twin = world.add(&[peer], false);
        world.hosts[twin].config.name = name.to_owned();
        world.start(twin);
        world.until("the twin ends", |world| world.hosts[twin].fatal.is_some());
        assert!(world.hosts[twin].fatal.as_ref().unwrap().contains("is in use"));
    }
    world.converge(ALL);
}

#[test]
fn a_lone_master_with_data_founds_a_group_and_other_data_is_refused() {
    let mut world = World::empty(3);
    let [founder, empty, other] = [10, 0, 1].map(|writes| lone_master(&mut world, writes));
    world.excuse(other);
    assert_eq!(join(&mut world, empty, "a"), Ok(()));
    assert!(join(&mut world, other, "a").unwrap_err().contains("holds other data"));
    assert!(join(&mut world, other, "c").unwrap_err().contains("is this node"));
    assert!(join(&mut world, other, "nowhere").unwrap_err().contains("no Causeway server"));
    assert!(join(&mut world, empty, "c").unwrap_err().contains("MESH LEAVE"));
    world.converge(&[founder, empty]);

    world.kill(other);
    (world.hosts[other].config.has_peers, world.hosts[other].seeds) = (true, vec!["a".to_owned()]);
    world.start(other);
    world.until("it ends", |world| world.hosts[other].fatal.is_some());
}

#[test]
fn a_transfer_survives_its_donor() {
    let mut world = World::group(4, 3, true);
    world.write_many(1, 10_000);
    world.converge(ALL);
    let joiner = world.add(&[0], true);
    world.start(joiner);
    world.until("a part", |world| world.status(joiner).transfer_bytes > Some(0));
    world.kill(0);
    world.until("the join", |world| world.hosts[joiner].member().is_some());
    world.start(0);
    world.converge(&[0, 1, 2, 3]);
}

#[test]
fn three_grow_to_seven_and_shrink_to_three_others() {
    let mut world = World::group(5, 3, true);
    for sponsor in [0, 1, 2, 0] {
        let joiner = world.add(&[sponsor], true);
        world.start(joiner);
        world.write_many(sponsor, 5);
    }
    world.converge(&Vec::from_iter(0..7));
    for leaver in 0..4 {
        world.write_many(leaver, 5);
        world.node(leaver).leave().unwrap();
        assert!(!world.write(leaver));
    }
    world.converge(&[4, 5, 6]);
    for leaver in 0..4 {
        world.until("it is alone", |world| world.view(leaver).is_alone());
        assert_eq!(world.view(leaver).leave_outcome(), Some(&Ok(())));
    }
}

#[test]
fn a_forgotten_member_returns_and_issues_its_writes_once() {
    let mut world = World::group(6, 3, true);
    assert!(world.node(0).forget("c", false).unwrap_err().to_string().contains("is up"));
    world.node(2).set_paused(&[], true).unwrap();
    world.run(100);
    world.node(0).forget("c", false).unwrap();
    world.converge(&[0, 1]);
    world.write_many(2, 200);
    world.run(2000);
    let backup = world.hosts[2].disk.clone();
    world.node(2).set_paused(&[], false).unwrap();
    world.converge(ALL);

    world.kill(2);
    world.hosts[2].disk = backup;
    world.start(2);
    world.until("the second return", |world| world.status(2).full_syncs == 1);
    world.converge(ALL);
}

#[test]
fn of_two_halves_only_that_with_the_oldest_member_removes() {
    let mut world = World::group(7, 2, true);
    world.node(0).set_paused(&[], true).unwrap();
    world.run(100);
    assert!(world.node(1).forget("a", false).unwrap_err().to_string().contains("FORCE"));
    world.node(0).forget("b", false).unwrap();
    world.converge(&[0]);
}

#[test]
fn force_starts_a_group_that_never_merges_with_the_old_one() {
    let mut world = World::group(8, 2, true);
    world.kill(0);
    world.run(100);
    world.node(1).forget("a", true).unwrap();
    world.converge(&[1]);
    world.start(0);
    world.write_many(0, 3);
    world.run(8000);
    assert_eq!((world.status(0).connected, world.status(0).full_syncs), (0, 0));
    world.write_many(1, 3);
    assert!(join(&mut world, 0, "b").unwrap_err().contains("another group"));
    assert!(join(&mut world, 1, "a").unwrap_err().contains("holds other data"));
    world.kill(0);
    world.excuse(0);
    world.hosts[0].disk = Default::default();
    world.start(0);
    world.converge(&[0, 1]);
}

#[test]
fn at_the_backlog_limit_the_majority_removes_and_the_minority_refuses() {
    let mut world = World::group(9, 3, true);
    world.isolate(2);
    for host in 0..3 {
        world.node(host).set_backlog_limit(1000);
        world.write_many(host, 100);
    }
    world.until("the removal", |world| world.status(0).members.len() == 2);
    world.until("the refusal", |world| world.view(2).write_refusal().is_some());
    assert!(world.view(2).write_refusal().unwrap().to_string().contains("mesh-backlog-limit"));
    assert!(world.write(0));
    world.cuts.clear();
    world.converge(ALL);
}

#[test]
fn a_burst_over_the_backlog_limit_removes_no_healthy_member() {
    let mut world = World::group(10, 3, true);
    let epoch = world.status(0).epoch;
    world.run(40_000);
    world.node(0).set_backlog_limit(1000);
    world.write_many(0, 100);
    world.converge(ALL);
    assert_eq!(world.status(0).epoch, epoch);
}

#[test]
fn a_removed_member_that_outlives_its_group_founds_another() {
    let mut world = World::group(11, 3, true);
    world.node(2).set_paused(&[], true).unwrap();
    world.run(100);
    world.node(0).forget("c", false).unwrap();
    world.converge(&[0, 1]);
    world.write_many(2, 5);
    world.node(2).set_paused(&[], false).unwrap();
    world.until("it learns of it", |world| world.view(2).phase() == Phase::Seeking);
    for host in 0..2 {
        world.kill(host);
        world.hosts[host].disk = Default::default();
    }
    (0..2).for_each(|host| world.start(host));
    world.converge(ALL);
}

#[test]
fn the_last_member_stays_for_the_forgotten_to_return_to() {
    let mut world = World::group(12, 3, true);
    world.kill(2);
    world.run(100);
    for leaver in 0..2 {
        world.node(leaver).forget("c", false).unwrap();
        world.node(leaver).leave().unwrap();
    }
    world.until("outcomes", |world| (0..2).all(|host| world.view(host).leave_outcome().is_some()));
    let last = (0..2).find(|&host| world.view(host).leave_outcome() != Some(&Ok(()))).unwrap();
    world.start(2);
    world.converge(&[last, 2]);
}

#[test]
fn a_leaver_does_not_hand_its_writes_to_a_member_that_it_removes() {
    let mut world = World::group(13, 3, true);
    world.kill(0);
    world.run(100);
    world.write_many(2, 3);
    world.node(2).forget("a", false).unwrap();
    world.node(2).leave().unwrap();
    world.kill(1);
    world.start(0);
    world.run(3000);
    world.start(1);
    world.until("it has left", |world| world.view(2).leave_outcome() == Some(&Ok(())));
    world.converge(&[0, 1]);
}
