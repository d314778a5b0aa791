//! MESH CONFIG and MESH ACL. The model checks their operations; these tests check what is in force.

use fastrand::Rng;

use crate::plan::{FIRST_NODE, Plan, Step};
use crate::world::World;

fn founded(plan: &Plan) -> World {
    let mut world = World::new(plan);
    world.found().unwrap();
    world
}

/// Each call is later than the one before.
fn call(world: &mut World, node: usize, command: &str) -> String {
    world.wait(2).unwrap();
    let words: Vec<&[u8]> = command.split(' ').map(str::as_bytes).collect();
    let reply = String::from_utf8(world.call(node, &[&words]).unwrap()).unwrap();
    reply.lines().filter(|line| !line.starts_with(['*', '$'])).collect::<Vec<_>>().join(" ")
}

/// Runs `before` on the whole group, cuts all links for the `concurrent` commands, and heals.
fn race(before: &str, concurrent: &[(usize, &str)]) -> World {
    let mut world = founded(&Plan::faultless(3));
    world.recover().unwrap();
    assert_eq!(call(&mut world, 2, before), "+OK");
    world.recover().unwrap();
    (0..3).for_each(|it| world.step(Step::Partition { mask: 1 << it, is_mutual: true }).unwrap());
    for &(node, command) in concurrent {
        assert_eq!(call(&mut world, node, command), "+OK", "{command}");
    }
    world.recover().unwrap();
    world
}

fn assert_everywhere(world: &mut World, command: &str, start: &str) {
    for node in 0..3 {
        let reply = call(world, node, command);
        assert!(reply.starts_with(start), "n{node}: {command} gives {reply}");
    }
}

#[test]
fn a_deletion_beats_a_concurrent_change_whichever_is_later() {
    let (delete, change) = ((0, "MESH ACL DELUSER u"), (1, "MESH ACL SETUSER u on >new"));
    for before in ["MESH ACL SETUSER u on >old", "ACL SETUSER u on >old", "MESH ACL DELUSER u"] {
        for concurrent in [[delete, change], [change, delete]] {
            let mut world = race(before, &concurrent);
            assert_everywhere(&mut world, "AUTH u old", "-WRONGPASS");
            assert_everywhere(&mut world, "AUTH u new", "-WRONGPASS");
            assert_everywhere(&mut world, "MESH ACL LIST", "deleted u");
        }
    }
}

#[test]
fn a_user_made_again_gets_nothing_of_a_change_that_raced_with_its_deletion() {
    let again = (0, "MESH ACL SETUSER u on >new");
    let concurrent = [(0, "MESH ACL DELUSER u"), again, (1, "MESH ACL SETUSER u +get")];
    let mut world = race("MESH ACL SETUSER u on >old", &concurrent);
    assert_everywhere(&mut world, "AUTH u old", "-WRONGPASS");
    assert_everywhere(&mut world, "AUTH u new", "+OK");
}

#[test]
fn the_later_value_of_a_setting_wins_and_beats_an_unset() {
    let concurrent = [
        (1, "MESH CONFIG SET slowlog-max-len 2 acllog-max-len 2"),
        (0, "MESH CONFIG SET slowlog-max-len 3"),
        (2, "MESH CONFIG UNSET slowlog-max-len"),
    ];
    let mut world = race("MESH CONFIG SET slowlog-max-len 1", &concurrent);
    assert_everywhere(&mut world, "CONFIG GET slowlog-max-len", "slowlog-max-len 3");
    assert_everywhere(&mut world, "CONFIG GET acllog-max-len", "acllog-max-len 2");
}

#[test]
fn a_removed_member_brings_back_its_deletion_and_no_deleted_user() {
    let mut world = race("MESH ACL SETUSER u on >pw", &[(0, "MESH ACL SETUSER v on >pw")]);
    world.wait(1000).unwrap();
    call(&mut world, 2, "MESH PAUSE");
    world.wait(100).unwrap();
    call(&mut world, 0, "MESH FORGET n2");
    world.wait(1000).unwrap();
    for (node, command) in [(0, "DELUSER u"), (2, "SETUSER u +get"), (2, "DELUSER v")] {
        assert_eq!(call(&mut world, node, &format!("MESH ACL {command}")), "+OK");
    }
    call(&mut world, 2, "MESH RESUME");
    world.wait(5000).unwrap();
    world.recover().unwrap();
    assert!(world.engine(2).replica().broadcast().status().full_syncs > 0);
    assert_everywhere(&mut world, "AUTH u pw", "-WRONGPASS");
    assert_everywhere(&mut world, "AUTH v pw", "-WRONGPASS");
}

#[test]
fn nothing_is_sent_until_the_group_is_at_level_2() {
    let mut plan = Plan::faultless(3);
    plan.nodes[1].holds_level = true;
    let mut world = founded(&plan);
    world.recover().unwrap();
    for command in
        ["CONFIG SET timeout 9", "CONFIG UNSET timeout", "ACL SETUSER u", "ACL DELUSER u"]
    {
        let reply = call(&mut world, 0, &format!("MESH {command}"));
        assert!(reply.starts_with("-ERR") && reply.contains("n1"), "{reply}");
    }
    assert_everywhere(&mut world, "CONFIG GET timeout", "timeout 0");
    world.step(Step::Upgrade(1)).unwrap();
    world.recover().unwrap();
    assert_eq!(call(&mut world, 0, "MESH ACL SETUSER u"), "+OK");
}

#[test]
fn after_any_faults_the_same_settings_and_users_are_in_force_everywhere() {
    const COMMANDS: [&str; 7] = [
        "CONFIG SET slowlog-max-len #",
        "CONFIG SET acllog-max-len # slowlog-max-len 1#",
        "CONFIG UNSET slowlog-max-len",
        "ACL SETUSER u# on >a",
        "ACL SETUSER u# +get ~k#",
        "ACL SETUSER u# reset",
        "ACL DELUSER u#",
    ];
    let mut accepted = 0;
    for seed in 0..12 {
        let plan = Plan::draw(seed);
        let (mut world, mut running) = (founded(&plan), Vec::from_iter(0..plan.nodes.len()));
        for &step in &plan.steps {
            if let Step::Command { node, seed } = step {
                let mut random = Rng::with_seed(seed);
                let command = COMMANDS[random.usize(..COMMANDS.len())];
                let command = format!("MESH {}", command.replace('#', &random.u8(..3).to_string()));
                accepted += usize::from(call(&mut world, node, &command) == "+OK");
                continue;
            }
            running.retain(|&node| !matches!(step, Step::Vanish(gone) if gone == node));
            world.step(step).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        }
        world.recover().unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));

        let group = world.engine(FIRST_NODE).replica().broadcast().group();
        running.retain(|&node| world.engine(node).replica().broadcast().group() == group);
        for command in ["ACL LIST", "CONFIG GET *log-max-len"] {
            let expected = call(&mut world, FIRST_NODE, command);
            for &node in &running {
                assert_eq!(call(&mut world, node, command), expected, "seed {seed}, n{node}");
            }
        }
    }
    assert!(accepted > 100, "{accepted}");
}
