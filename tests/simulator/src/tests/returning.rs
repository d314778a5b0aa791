//! What becomes of a removed member's writes, and of tokens, when it returns.

use bytes::Bytes;
use redis_protocol::resp2::decode::decode_bytes;
use redis_protocol::resp2::types::{BytesFrame, Resp2Frame};

use crate::plan::{Loss, Plan, Step};
use crate::world::World;

pub(super) const GROUP: usize = 0;
pub(super) const AWAY: usize = 2;

pub(super) fn founded(size: usize) -> World {
    let mut world = World::new(&Plan::faultless(size));
    world.found().unwrap();
    world.recover().unwrap();
    world.wait(1000).unwrap();
    world
}

/// Runs commands that are separated by semicolons, and returns the words of the last reply.
pub(super) fn run(world: &mut World, node: usize, script: &str) -> String {
    let commands: Vec<Vec<&[u8]>> = script
        .split(';')
        .map(|line| line.split_whitespace().map(str::as_bytes).collect())
        .collect();
    words(&world.call(node, &Vec::from_iter(commands.iter().map(Vec::as_slice))).unwrap())
}

pub(super) fn words(resp: &[u8]) -> String {
    let lines = str::from_utf8(resp).unwrap().lines().filter(|line| !line.starts_with(['*', '$']));
    lines.collect::<Vec<_>>().join(" ")
}

/// Runs `before` on the whole group, and the others while one member is removed.
pub(super) fn after_return(before: &str, in_group: &str, away: &str) -> World {
    let mut world = founded(3);
    run(&mut world, GROUP, before);
    world.recover().unwrap();
    run(&mut world, AWAY, "MESH PAUSE");
    world.wait(100).unwrap();
    run(&mut world, GROUP, "MESH FORGET n2");
    world.wait(1000).unwrap();
    run(&mut world, GROUP, in_group);
    run(&mut world, AWAY, away);
    run(&mut world, AWAY, "MESH RESUME");
    world.recover().unwrap();
    world
}

#[test]
fn increments_and_adds_are_issued_again() {
    let mut world = after_return(
        "SET n 10; SADD s a; HSET h f 1; RPUSH l a; ZADD z 1 a",
        "INCR n",
        "INCRBY n 5; SADD s b c; SREM s c; HINCRBY h f 2; HSET h g x; RPUSH l b; ZINCRBY z 2 a",
    );
    let reads = "MULTI; GET n; SMISMEMBER s a b c; HMGET h f g; LRANGE l 0 -1; ZSCORE z a; EXEC";
    assert_eq!(run(&mut world, GROUP, reads), "16 :1 :1 :0 3 x a b 3");
    assert_eq!(words(world.replay_file(AWAY)), "");
}

#[test]
fn writes_to_absent_keys_are_issued_again_in_full() {
    let mut world = after_return(
        "SET gone old",
        "DEL gone",
        "SET gone new; SET k 1; SET k 2; APPEND k x; PEXPIREAT k 9000000000000; SET t 1; DEL t",
    );
    let reads = "MULTI; GET gone; GET k; PEXPIRETIME k; EXISTS t; EXEC";
    assert_eq!(run(&mut world, GROUP, reads), "new 2x :9000000000000 :0");
    assert_eq!(words(world.replay_file(AWAY)), "");
}

#[test]
fn what_could_destroy_newer_data_goes_to_the_file() {
    let mut world = after_return(
        "MSET k 0 d 0; SADD s a; SADD t b; HSET h f 0; RPUSH l a",
        "SET k newer; HSET h f newer",
        "SET k 1; DEL d; HSET h f 1; SUNIONSTORE t s; SREM s a; LPOP l; PEXPIREAT h 9000000000000",
    );
    let reads = "MULTI; MGET k d; HGET h f; SMEMBERS s; SMEMBERS t; LLEN l; TTL h; EXEC";
    assert_eq!(run(&mut world, GROUP, reads), "newer 0 newer a b :1 :-1");
    assert_eq!(
        words(world.replay_file(AWAY)),
        "SELECT 0 SET k 1 DEL d HSET h f 1 DEL t SADD t a SREM s a LREM l 1 a PEXPIREAT h 9000000000000"
    );
    assert!(run(&mut world, AWAY, "MESH STATUS").contains("replay_commands=8"));
}

#[test]
fn items_and_counts_are_issued_again_whatever_the_group_has_made_of_the_key() {
    let mut world = after_return(
        "BF.RESERVE gone 0.01 7; CMS.INITBYDIM c 50 2",
        "DEL gone; BF.ADD f here; CMS.INCRBY c x 1",
        "BF.ADD gone away; BF.INSERT f CAPACITY 5 ITEMS away; CMS.INCRBY c x 2",
    );
    let reads = "MULTI; BF.MEXISTS f here away; BF.INFO gone CAPACITY; CMS.QUERY c x; EXEC";
    assert_eq!(run(&mut world, GROUP, reads), ":1 :1 :7 :3");
    assert_eq!(words(world.replay_file(AWAY)), "");
}

#[test]
fn the_file_can_replace_a_filter_and_a_sketch() {
    let mut world = after_return(
        "BF.ADD f old; CMS.INITBYDIM c 50 2; CMS.INCRBY c x 3",
        "CMS.INCRBY c x 1",
        "BF.ADD g new; RENAME g f; CMS.MERGE c 1 c WEIGHTS 5",
    );
    let reads = "MULTI; BF.MEXISTS f old new; CMS.QUERY c x; EXEC";
    assert_eq!(run(&mut world, GROUP, reads), ":1 :0 :4");
    let mut file = Bytes::copy_from_slice(world.replay_file(AWAY));
    while let Some((BytesFrame::Array(frames), len)) = decode_bytes(&file).unwrap() {
        let command = Vec::from_iter(frames.iter().filter_map(Resp2Frame::as_bytes));
        assert!(!world.call(GROUP, &[&command]).unwrap().starts_with(b"-"));
        file = file.slice(len..);
    }
    assert_eq!(run(&mut world, GROUP, reads), ":0 :1 :15");
}

#[test]
fn a_flush_takes_only_what_the_member_itself_brought_back() {
    let mut world = after_return("SET old 1", "SET newer 1", "SET own 1; FLUSHDB; SET later 1");
    assert_eq!(run(&mut world, GROUP, "MULTI; EXISTS old newer later; EXISTS own; EXEC"), ":3 :0");
    assert_eq!(words(world.replay_file(AWAY)), "SELECT 0 FLUSHDB");
}

#[test]
fn a_token_waits_for_its_writes_and_outlives_their_origin() {
    let mut world = founded(3);
    run(&mut world, AWAY, "MESH PAUSE");
    let token = run(&mut world, 1, "SET k 1; MESH TOKEN");
    let probe = format!("MULTI; MESH AWAIT {token} 1; EXEC");
    assert_eq!(run(&mut world, 1, &probe), "+OK");
    world.wait(1000).unwrap();
    assert!(run(&mut world, AWAY, &probe).starts_with("-ERR timeout"));

    run(&mut world, AWAY, "MESH RESUME");
    world.step(Step::Stop(1, Loss::Disk)).unwrap();
    world.recover().unwrap();
    world.wait(1000).unwrap();
    assert_eq!(world.engine(AWAY).replica().broadcast().status().origins, 3);
    assert_eq!(run(&mut world, AWAY, &probe), "+OK");

    let mut other = World::new(&Plan { seed: 1, ..Plan::faultless(1) });
    other.found().unwrap();
    assert_eq!(run(&mut other, 0, &probe), "-ERR the token is from another group");
}
