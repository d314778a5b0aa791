//! Members that come back, with all, part or none of what they had.

use crate::world::World;

const ALL: &[usize] = &[0, 1, 2];

#[test]
fn vectors_do_not_grow_with_restarts() {
    let mut world = World::group(1, 3, true);
    for round in 0..30 {
        world.kill(round % 3);
        world.start(round % 3);
        world.write_many(round % 3, 2);
        world.run(100);
    }
    world.converge(ALL);
    assert!(world.view(0).delivered().len() <= 3);
}

#[test]
fn a_member_gets_back_what_it_sent_and_then_lost() {
    let mut world = World::group(2, 3, true);
    let synced = world.hosts[0].disk.clone();
    world.cut(0, 2);
    world.write_many(0, 5);
    world.step();
    world.freeze(0);
    world.hosts[0].disk = synced;
    world.start(0);
    world.write_many(0, 5);
    world.converge(ALL);
    assert_eq!(world.status(0).full_syncs, 0);
}

#[test]
fn an_old_backup_returns_by_state_transfer_with_its_new_writes() {
    let mut world = World::group(3, 3, true);
    world.write_many(1, 5);
    let backup = world.hosts[1].disk.clone();
    world.write_many(1, 5);
    world.converge(ALL);
    world.kill(1);
    world.hosts[1].disk = backup;
    world.start(1);
    world.write_many(1, 5);
    world.converge(ALL);
    assert_eq!(world.status(1).full_syncs, 1);
}

#[test]
fn a_copied_directory_is_refused_while_the_original_runs() {
    let mut world = World::group(4, 3, true);
    let copy = world.add(ALL, true);
    world.hosts[copy].config.name = "b".to_owned();
    world.hosts[copy].disk = world.hosts[1].disk.clone();
    world.start(copy);
    world.until("the copy ends", |world| world.hosts[copy].fatal.is_some());
    world.write_many(1, 1);
    world.converge(ALL);
    assert_eq!(world.status(1).full_syncs, 0);
}

#[test]
fn a_member_may_come_back_at_a_new_address() {
    let mut world = World::group(5, 3, true);
    world.freeze(2);
    world.hosts[2].config.address = "elsewhere".to_owned();
    world.start(2);
    world.converge(ALL);
    assert_eq!(world.status(0).members[2].address, "elsewhere");
}

#[test]
fn a_wiped_founder_without_a_peer_list_is_found_again() {
    let mut world = World::empty(6);
    for peers in [&[][..], &[0]] {
        let host = world.add(peers, false);
        world.start(host);
    }
    world.converge(&[0, 1]);
    world.write_many(1, 3);
    world.kill(0);
    world.start(0);
    world.converge(&[0, 1]);
}

#[test]
fn a_message_that_exists_only_in_a_state_reaches_all() {
    let mut world = World::group(7, 3, true);
    world.kill(2);
    world.kill(1);
    world.write_many(0, 200);
    world.run(2000);
    let joiner = world.add(&[0], true);
    world.start(joiner);
    world.until("the join", |world| world.hosts[joiner].member().is_some());
    world.kill(0);
    world.start(1);
    world.start(2);
    world.write_many(1, 3);
    world.until("the others have it", |world| {
        (1..=3).all(|host| world.node(host).ledger.entries.numbers.len() >= 200)
    });
    world.start(0);
    world.converge(&[0, 1, 2, 3]);
}
