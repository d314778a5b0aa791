//! Expiry, eviction and late messages while a member is down.

use std::thread::sleep;
use std::time::Duration;

use causeway_harness::{Client, Group, Node, Reply, until};

use crate::CAUSEWAY;

const EVENTS: &[&str] = &["--notify-keyspace-events", "EA"];
const VALUE_BYTES: usize = 32 << 10;
/// How many values fit under `maxmemory`, roughly.
const ROOM: usize = 200;
/// Well over the time for which a message counts as fresh.
const LATE: Duration = Duration::from_millis(1200);

/// A subscriber, which also listens to a channel that marks the end of what it is to get.
struct Listener(Client);

impl Listener {
    fn new(node: &Node, subscriptions: &[&str]) -> Self {
        let mut client = node.client();
        for request in subscriptions.iter().chain(&["SUBSCRIBE end"]) {
            assert!(!client.call(*request).is_error());
        }
        Self(client)
    }

    fn to_events(node: &Node) -> Self {
        Self::new(node, &["PSUBSCRIBE __keyevent@0__:*"])
    }

    /// The channel, less the prefix of events, and the message.
    fn next(&mut self) -> String {
        let frame = self.0.read();
        let [.., channel, message] = frame.items() else { panic!("{frame:?} is no message") };
        let text = |reply: &Reply| String::from_utf8_lossy(reply.bytes()).into_owned();
        format!("{} {}", text(channel).trim_start_matches("__keyevent@0__:"), text(message))
    }

    fn rest(&mut self, node: &Node) -> Vec<String> {
        node.call("PUBLISH end -");
        std::iter::repeat_with(|| self.next()).take_while(|text| text != "end -").collect()
    }
}

fn limit(node: &Node, policy: &str) {
    let bytes = node.info("memory", "used_memory") as usize + ROOM * VALUE_BYTES;
    node.ok(format!("CONFIG SET maxmemory-policy {policy} maxmemory {bytes}"));
}

fn is_stored(node: &Node) -> bool {
    node.client().info("keyspace").contains_key("db0")
}

#[test]
fn each_member_announces_an_expiry_once_and_waits_for_nobody() {
    let mut group = Group::start(CAUSEWAY, "abc", EVENTS);
    group["c"].kill();
    let mut listeners = ["a", "b"].map(|name| Listener::to_events(&group[name]));
    let writes =
        ["MULTI", "SET k v PX 1000", "HSET h f v g v", "HPEXPIRE h 1100 FIELDS 2 f g", "EXEC"];
    group["a"].client().pipeline(writes);
    let expected = ["set k", "expire k", "hset h", "hexpire h", "expired k", "hexpired h", "del h"];
    for listener in &mut listeners {
        assert_eq!(expected.map(|_| listener.next()), expected);
    }
    assert!(is_stored(&group["a"]));

    group["c"].restart();
    until("the keys are reclaimed", || !group.nodes().any(is_stored));
    for (name, listener) in ["a", "b"].into_iter().zip(&mut listeners) {
        assert_eq!(listener.rest(&group[name]), [""; 0]);
        assert_eq!(group[name].info("stats", "expired_keys"), 1);
        assert_eq!(group[name].info("stats", "expired_subkeys"), 2);
    }
}

#[test]
fn an_expiry_comes_before_the_write_that_finds_it_on_every_member() {
    let group = Group::start(CAUSEWAY, "ab", EVENTS);
    let mut listeners = ["a", "b"].map(|name| Listener::to_events(&group[name]));
    let mut client = group["b"].client();
    for write in ["SET k w", "INCR k", "RPUSH k x", "MSET k w"].repeat(3) {
        assert_eq!(client.call("SET k v PX 2"), "OK");
        sleep(Duration::from_millis(4));
        assert!(!client.call(write).is_error());
    }
    group.sync();
    for (name, listener) in ["a", "b"].into_iter().zip(&mut listeners) {
        let events = listener.rest(&group[name]);
        assert_eq!(events.len(), 12 * 4, "{events:?}");
        assert!(events.chunks(4).all(|round| round[2] == "expired k"), "{events:?}");
    }
}

#[test]
fn a_member_whose_clock_is_behind_announces_what_another_found_expired() {
    let mut group = Group::new(CAUSEWAY, "ab", EVENTS);
    group["b"].flag("debug-clock-offset-ms", -60_000);
    group.restart();
    let writes = ["SET k 1 PX 20", "HSET h f v g v", "HPEXPIRE h 20 FIELDS 1 f"];
    group["a"].client().pipeline(writes);
    group.sync();
    let mut listener = Listener::to_events(&group["b"]);
    until("a finds them expired", || group["a"].call("HLEN h") == 1);
    group["a"].client().pipeline(["INCR k", "HSET h f w"]);
    group.sync();
    assert_eq!(listener.rest(&group["b"]), ["expired k", "incrby k", "hexpired h", "hset h"]);
}

#[test]
fn reclaiming_breaks_no_watch_on_what_had_expired() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["c"].kill();
    let mut client = group["a"].client();
    client.pipeline(["SET k v PX 1", "HSET h f v", "HPEXPIRE h 1 FIELDS 1 f"]);
    until("the field expires", || group["a"].info("stats", "expired_subkeys") == 1);
    assert_eq!(client.call("WATCH k h"), "OK");
    group["c"].restart();
    until("the keys are reclaimed", || !is_stored(&group["a"]));
    assert_eq!(client.pipeline(["MULTI", "PING", "EXEC"])[2].items().len(), 1);
}

#[test]
fn expired_keys_and_fields_make_room_under_any_policy() {
    let value = "v".repeat(VALUE_BYTES);
    for policy in ["noeviction", "allkeys-random"] {
        let mut group = Group::start(CAUSEWAY, "abc", &[]);
        group["c"].kill();
        // This is not the member that reclaims in the ordinary way.
        let node = &group["b"];
        let mut client = node.client();
        client.pipeline((0..100).map(|number| format!("SET lasting:{number} v")));
        limit(node, policy);
        for number in 0..2 * ROOM {
            assert_eq!(client.call(format!("SET key:{number} {value} PX 1")), "OK");
        }
        for number in 0..2 * ROOM {
            let expire = format!("HPEXPIRE h 1 FIELDS 1 {number}");
            let replies = client.pipeline([format!("HSET h stays v {number} {value}"), expire]);
            assert!(!replies.iter().any(Reply::is_error), "{replies:?}");
        }
        assert_eq!(node.info("stats", "evicted_keys"), 0);
        until("the last field expires", || node.call("HLEN h") == 1);
        assert_eq!(node.call("DBSIZE"), 101);
    }
}

#[test]
fn eviction_spares_a_value_that_it_never_saw() {
    let group = Group::start(CAUSEWAY, "ab", &[]);
    group["a"].client().pipeline(["SET changed old EX 100", "SET same old EX 100"]);
    group.split();
    group["a"].ok("SET changed new");
    group["b"].ok("CONFIG SET maxmemory-policy volatile-ttl maxmemory 1");
    until("b has evicted both", || group["b"].info("stats", "evicted_keys") == 2);
    group["b"].ok("CONFIG SET maxmemory 0");
    group.heal();
    group.assert_converged();
    assert_eq!(group["b"].call("GET changed"), "new");
    assert_eq!(group["a"].call("EXISTS same"), 0);
}

#[test]
fn a_late_message_is_only_for_those_who_had_subscribed_whatever_the_clocks() {
    let subscriptions = ["SUBSCRIBE news", "PSUBSCRIBE __keyevent@0__:*", "SSUBSCRIBE shard"];
    for offset_ms in [0, 3_600_000] {
        let mut group = Group::new(CAUSEWAY, "ab", EVENTS);
        group["a"].flag("debug-clock-offset-ms", offset_ms);
        group.restart();
        let publish = |word: &str| {
            let requests = ["PUBLISH news {}", "SPUBLISH shard {}", "SET {} v"];
            group["a"].client().pipeline(requests.map(|request| request.replace("{}", word)));
            [format!("news {word}"), format!("shard {word}"), format!("set {word}")]
        };
        let mut early = Listener::new(&group["b"], &subscriptions);
        group.split();
        let old = publish("old");
        sleep(LATE);
        let mut late = Listener::new(&group["b"], &subscriptions);
        let new = publish("new");
        sleep(LATE);
        group.heal();
        assert_eq!(late.rest(&group["b"]), new);
        assert_eq!(early.rest(&group["b"]), [old, new].concat());
    }
}

#[test]
fn a_fresh_message_reaches_a_new_subscriber_whatever_the_clocks() {
    let mut group = Group::new(CAUSEWAY, "ab", &[]);
    group["a"].flag("debug-clock-offset-ms", -3_600_000);
    group.restart();
    for (from, to) in [("a", "b"), ("b", "a")].repeat(20) {
        let mut listener = Listener::new(&group[to], &["SUBSCRIBE news"]);
        group[from].call("PUBLISH news fresh");
        assert_eq!(listener.next(), "news fresh");
    }
}
