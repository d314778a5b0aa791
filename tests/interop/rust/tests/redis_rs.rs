//! `cargo test --workspace` runs this, after it has built the server.

use std::collections::BTreeMap;

use causeway_harness::Group;
use redis::{Commands, Connection};

const CAUSEWAY: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/../debug/causeway");

#[test]
fn redis_rs_works_against_any_member_in_both_protocols() -> redis::RedisResult<()> {
    let group = Group::start(CAUSEWAY, "abc", &["--appendonly", "no"]);
    for (db, protocol) in [(1, "resp2"), (2, "resp3")] {
        let connect = |name: &str| -> redis::RedisResult<Connection> {
            let url = format!("redis://{}/{db}?protocol={protocol}", group[name].address());
            redis::Client::open(url)?.get_connection()
        };
        let (mut a, mut b, mut c) = (connect("a")?, connect("b")?, connect("c")?);
        let () = a.set_ex("text", b"\x00\xff", 1000)?;
        let () = a.hset_multiple("hash", &[("x", 1), ("y", 2)])?;
        let counts: (u8, u8, u8) = redis::pipe()
            .atomic()
            .incr("count", 5)
            .zadd("scores", "ann", 1.5)
            .rpush("list", &["p", "q"])
            .query(&mut b)?;
        assert_eq!(counts, (5, 1, 2));
        group.sync();

        assert_eq!(c.get::<_, Vec<u8>>("text")?, b"\x00\xff");
        let hash = BTreeMap::from([("x".to_owned(), 1), ("y".to_owned(), 2)]);
        assert_eq!(c.hgetall::<_, BTreeMap<String, u8>>("hash")?, hash);
        assert_eq!(c.zscore::<_, _, f64>("scores", "ann")?, 1.5);
        assert_eq!(c.lrange::<_, Vec<String>>("list", 0, -1)?, ["p", "q"]);
        assert_eq!(c.keys::<_, Vec<String>>("*")?.len(), 5);

        let mut subscriber = c.as_pubsub();
        subscriber.set_read_timeout(Some(causeway_harness::PATIENCE))?;
        subscriber.subscribe("news")?;
        let () = a.publish("news", protocol)?;
        assert_eq!(subscriber.get_message()?.get_payload::<String>()?, protocol);
    }
    Ok(())
}
