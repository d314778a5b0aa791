//! What crosses the links.

use causeway_trcb::{LinkState, is_report, record_dot};

use crate::world::World;

fn count_messages(world: &mut World) -> usize {
    world.tapped.take().unwrap().iter().filter_map(|frame| record_dot(frame)).count()
}

#[test]
fn a_message_crosses_one_link_to_each_member() {
    let mut world = World::group(1, 4, true);
    world.run(2000);
    world.tapped = Some(Vec::new());
    for turn in 0..100 {
        world.write_many(turn % 4, 1);
        world.step();
    }
    world.converge(&[0, 1, 2, 3]);
    assert_eq!(count_messages(&mut world), 100 * 3);
}

#[test]
fn after_a_cut_only_the_gap_is_sent_and_from_the_log() {
    let mut world = World::group(2, 2, true);
    world.write_many(0, 300);
    world.converge(&[0, 1]);
    world.node(0).set_paused(&[], true).unwrap();
    world.write_many(0, 200);
    world.run(2000);
    world.tapped = Some(Vec::new());
    world.node(0).set_paused(&[], false).unwrap();
    world.converge(&[0, 1]);
    assert_eq!(count_messages(&mut world), 200);
    assert!(world.hosts[0].fetches > 0);
}

#[test]
fn a_chain_of_links_converges_and_compacts() {
    let mut world = World::group(3, 4, true);
    for (one, other) in [(0, 2), (0, 3), (1, 3)] {
        world.cut(one, other);
    }
    world.until("relays", |world| world.status(0).members[3].link == LinkState::Relayed);
    (0..4).for_each(|host| world.write_many(host, 20));
    world.converge(&[0, 1, 2, 3]);
    world.kill(3);
    world.run(300);
    assert_eq!(world.status(0).members[3].link, LinkState::Down);
}

#[test]
fn an_idle_link_carries_under_a_kilobyte_a_second() {
    let mut world = World::group(4, 9, true);
    (0..9).for_each(|host| world.write_many(host, 1));
    world.converge(&Vec::from_iter(0..9));
    world.tapped = Some(Vec::new());
    world.run(5000);
    // A length and a mask add six bytes at most to a short frame.
    let bytes: usize = world.tapped.iter().flatten().map(|frame| frame.len() + 6).sum();
    assert!((1..1000).contains(&(bytes / 36 / 5)), "{bytes} bytes on 36 links in 5 s");
}

/// Returns how many reports each member sends in a second while the group writes without a pause.
fn reports_a_second(size: usize) -> usize {
    let mut world = World::group(7, size, false);
    world.run(1500);
    world.tapped = Some(Vec::new());
    for turn in 0..100 {
        world.write_many(turn % size, 1);
        world.step();
    }
    let reports = world.tapped.take().unwrap().iter().filter(|frame| is_report(frame)).count();
    world.converge(&Vec::from_iter(0..size));
    reports / size
}

#[test]
fn a_member_of_a_larger_group_sends_no_more_reports() {
    for size in [5, 14] {
        let reports = reports_a_second(size);
        assert!((80..=115).contains(&reports), "{reports} reports among {size}");
    }
}

#[test]
fn a_large_busy_group_learns_of_a_death_as_soon_as_a_small_one() {
    let mut world = World::group(8, 14, false);
    world.run(1500);
    for victim in [13, 12, 11] {
        for _ in 0..victim {
            world.write_many(0, 1);
            world.step();
        }
        world.kill(victim);
        world.run(60);
        for host in 0..victim {
            assert_eq!(world.status(host).members[victim].link, LinkState::Down);
        }
    }
}

#[test]
fn a_wrong_clock_is_reported() {
    let mut world = World::group(5, 2, false);
    world.hosts[1].clock_offset_ms = 3_600_000;
    world.run(3000);
    let offsets =
        [(0, 1), (1, 0)].map(|(at, of)| world.status(at).members[of].clock_offset_ms.unwrap());
    assert!(
        offsets[0].abs_diff(3_600_000) <= 20 && offsets[1].abs_diff(-3_600_000) <= 20,
        "{offsets:?}"
    );
}

#[test]
fn a_silent_member_holds_back_stability_and_the_time_heard() {
    let mut world = World::group(6, 3, true);
    world.run(1000);
    let cut_ms = world.now_ms;
    world.isolate(2);
    world.write_many(0, 1);
    world.run(8000);
    let (status, now_ms) = (world.status(0), world.now_ms);
    let holding: Vec<_> = status.members.iter().map(|member| member.holds_stability).collect();
    assert_eq!(
        (holding, status.members[2].lag, status.connected),
        (vec![false, false, true], 1, 1)
    );
    assert!((cut_ms - 1000..=cut_ms).contains(&world.view(0).heard_ms(now_ms)));
    world.cuts.clear();
    world.until("all are heard", |world| world.view(0).heard_ms(u64::MAX) > now_ms);
}
