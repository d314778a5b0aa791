//! A write on one master reaches those who wait, watch or listen on another.

use super::{blocked, trio};

#[test]
fn a_remote_write_reaches_watchers_trackers_readers_and_listeners() {
    let group = trio(&["--notify-keyspace-events", "Et"]);
    let (mut watcher, mut tracker) = (group["b"].client(), group["b"].client());
    let mut listener = group["c"].client();
    assert_eq!(watcher.call("WATCH s"), "OK");
    tracker.pipeline(["HELLO 3", "CLIENT TRACKING ON", "XLEN s"]);
    listener.call("SUBSCRIBE __keyevent@0__:xadd");
    let mut reader = blocked(&group["c"], "XREAD BLOCK 0 STREAMS s $", "");

    group["a"].call("XADD s 1-1 f v");
    assert_eq!(reader.read(), "[[s [[1-1 [f v]]]]]");
    assert_eq!(tracker.read(), "[invalidate [s]]");
    assert_eq!(listener.read(), "[message __keyevent@0__:xadd s]");
    assert_eq!(watcher.pipeline(["MULTI", "PING", "EXEC"])[2], "nil");
}

#[test]
fn a_message_arrives_once_after_the_writes_before_it_and_is_not_replayed() {
    let mut group = trio(&[]);
    let mut listener = group["c"].client();
    listener.pipeline(["SUBSCRIBE news", "PSUBSCRIBE p.*", "SSUBSCRIBE shard"]);
    let (mut publisher, mut reader) = (group["a"].client(), group["c"].client());
    for n in 1..=100 {
        publisher.pipeline(["INCR n".into(), format!("PUBLISH news {n}")]);
    }
    for n in 1..=100 {
        assert_eq!(listener.read(), format!("[message news {n}]"));
        assert!(reader.call("GET n").to_string().parse::<i64>().unwrap() >= n);
    }
    publisher.pipeline(["PUBLISH p.x one", "SPUBLISH shard two"]);
    assert_eq!(listener.read(), "[pmessage p.* p.x one]");
    assert_eq!(listener.read(), "[smessage shard two]");

    group["a"].restart();
    group["a"].call("PUBLISH news last");
    assert_eq!(listener.read(), "[message news last]");
}

#[test]
fn a_transaction_appears_whole_on_other_masters() {
    let group = trio(&[]);
    let (mut writer, mut reader) = (group["a"].client(), group["b"].client());
    for _ in 0..100 {
        writer.send_all(["MULTI", "INCR left", "PING", "INCR right", "EXEC"].repeat(10));
        let pair = reader.call("MGET left right");
        assert_eq!(pair.items()[0], pair.items()[1]);
        (0..50).for_each(|_| drop(writer.read()));
    }
    group.sync();
    assert_eq!(reader.call("MGET left right"), "[1000 1000]");
}
