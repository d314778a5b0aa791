//! MIGRATE deletes a key only once the target has it as it is.

use causeway_harness::{Node, until};

use crate::CAUSEWAY;

#[test]
fn keys_move_with_their_ttl_and_none_is_lost() {
    let (source, target) =
        (Node::start(CAUSEWAY, &[]), Node::start(CAUSEWAY, &["--requirepass", "pw"]));
    let migrate = |rest| format!("MIGRATE 127.0.0.1 {} {rest}", target.port());
    let mut there = target.client();
    there.pipeline(["AUTH pw", "SELECT 2", "SET taken theirs"]);
    source.client().pipeline(["SET k v EX 1000", "RPUSH l a b", "SET taken ours"]);

    assert_eq!(source.call(migrate("absent 2 60000")), "NOKEY");
    assert!(source.call(migrate("k 2 60000")).error().contains("NOAUTH"));
    assert_eq!(source.call(migrate("l 2 60000 COPY AUTH pw")), "OK");
    let port = target.port().to_string();
    let both =
        ["MIGRATE", "127.0.0.1", &port, "", "2", "60000", "AUTH", "pw", "KEYS", "taken", "k"];
    assert!(source.call(both).error().contains("BUSYKEY"));
    assert_eq!(source.call("KEYS *").sorted(), ["l", "taken"]);
    assert_eq!(there.call("LRANGE l 0 -1"), "[a b]");
    assert!((1..=1000).contains(&there.call("TTL k").integer()));

    assert_eq!(there.call("CLIENT PAUSE 60000 WRITE"), "OK");
    let mut mover = source.client();
    mover.send(migrate("taken 2 60000 REPLACE AUTH pw"));
    until("the RESTORE waits", || there.info("clients")["blocked_clients"] == "1");
    source.ok("SET taken newer");
    assert_eq!(there.call("CLIENT UNPAUSE"), "OK");
    assert!(mover.read().error().contains("changed"));
    assert_eq!(source.call("GET taken"), "newer");
}
