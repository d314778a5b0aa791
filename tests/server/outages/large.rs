//! Large replies, large units and large keyspaces.

use causeway_harness::{Client, Group, Node, Reply};

use crate::CAUSEWAY;

const TOO_LARGE: &str = "ERR the reply would exceed client-reply-limit";

/// Runs a loop of Lua, in which `n` counts from 1.
fn repeat(client: &mut Client, count: usize, body: &str) {
    let script = format!("for n = 1, {count} do {body} end");
    let reply = client.call(["EVAL", &script, "0"]);
    assert!(!reply.is_error(), "{reply}");
}

#[test]
fn a_digest_in_slices_equals_one_made_at_once_and_lets_writes_in() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let mut client = node.client();
    repeat(&mut client, 30_000, "redis.call('set', n, n)");
    repeat(
        &mut client,
        1000,
        "redis.call('rpush', 'l', n); redis.call('sadd', 's', 'm' .. n); \
         redis.call('sadd', 'integers', n % 300); redis.call('zadd', 'z', -n, n); \
         redis.call('hset', 'h', n, n); redis.call('hset', 'timed', n, n); \
         redis.call('xadd', 'x', n, 'f', n)",
    );
    client.pipeline(["HEXPIRE timed 900 FIELDS 1 7", "SETRANGE long 999999 x", "EXPIRE l 900"]);
    let at_once = client.pipeline(["MULTI", "MESH DIGEST", "EXEC"])[2].items()[0].clone();
    assert_eq!(client.call("MESH DIGEST"), at_once);

    // A blocked client can be seen only by a command that runs while the digest is under way.
    let mut other = node.client();
    causeway_harness::until("a write runs during a digest", || {
        client.send("MESH DIGEST");
        let replies = other.pipeline(["MULTI", "INCR writes", "INFO clients", "EXEC"]);
        assert_eq!(client.read().bytes().len(), 32);
        replies[3].items()[1].to_string().contains("blocked_clients:1")
    });
}

#[test]
fn a_served_or_forwarded_pop_keeps_what_its_reply_cannot_hold() {
    let group = Group::start(CAUSEWAY, "ab", &["--client-reply-limit", "1024"]);
    for node in group.nodes() {
        let mut worker = node.client();
        worker.send("BLPOP jobs 0");
        causeway_harness::until("the pop waits", || {
            group.nodes().any(|node| node.info("clients", "blocked_clients") > 0)
        });
        node.call(["RPUSH", "jobs", &"x".repeat(2000)]);
        assert_eq!(worker.read().error(), TOO_LARGE);
        assert_eq!(worker.call("BLPOP jobs 0").error(), TOO_LARGE);
        group.sync();
        assert!(group.nodes().all(|node| node.call("LLEN jobs").integer() == 1));
        node.call("DEL jobs");
        group.sync();
    }
}

fn group_at_level_one() -> Group {
    Group::start(CAUSEWAY, "ab", &["--mesh-level-limit", "1", "--appendonly", "no"])
}

fn set_message_limit(group: &Group, bytes: i64) {
    group.nodes().for_each(|node| node.ok(format!("CONFIG SET mesh-message-limit {bytes}")));
}

fn assert_refused(reply: &Reply, request: &str) {
    let text = reply.to_string();
    let is_clear = text.contains("mesh-message-limit") && text.contains("mesh-level-limit on a");
    assert!(reply.is_error() && is_clear, "{request}: {text:.200}");
}

/// Each request is run to learn what it sends, and must be refused under a limit just below that.
#[test]
fn at_level_one_a_write_that_would_not_fit_is_refused_before_it_has_any_effect() {
    let group = group_at_level_one();
    let (node, mut client) = (&group["a"], group["a"].client());
    client.pipeline(["SELECT 1", "SETRANGE text 20000 x", "XGROUP CREATE x g 0 MKSTREAM"]);
    repeat(
        &mut client,
        400,
        "local it = string.format('%040d', n); redis.call('rpush', 'l', 'same'); \
         redis.call('sadd', 's', it); redis.call('zadd', 'z', n, it); \
         redis.call('hset', 'h', n, it); redis.call('xadd', 'x', n, 'f', n)",
    );
    client.pipeline([vec!["RPUSH", "wide", &"w".repeat(20_000)], vec!["SELECT", "0"]]);
    for (key, requests) in [
        ("text", "RENAME text t; COPY text t; MOVE text 2; BITOP NOT t text; MESH REPAIR text"),
        ("h", "RENAMENX h t"),
        ("l", "LTRIM l 5 5; LREM l 0 same; LPOP l 999; LMPOP 1 l RIGHT COUNT 999"),
        ("l", "SORT l ALPHA STORE t"),
        ("wide", "LMOVE wide t LEFT LEFT"),
        ("s", "SPOP s 999; SUNIONSTORE t s s; SINTERSTORE t s; ZDIFFSTORE t 1 s"),
        ("z", "ZPOPMAX z 999; ZREMRANGEBYSCORE z 9 +inf; ZRANGESTORE t z 0 -1"),
        ("x", "XTRIM x MAXLEN 1; XREADGROUP GROUP g c STREAMS x >"),
    ] {
        let mut refill = || {
            set_message_limit(&group, 1 << 30);
            let copy = format!("COPY {key} {key} DB 0");
            client.pipeline(["FLUSHDB", "SELECT 2", "FLUSHDB", "SELECT 1", &copy, "SELECT 0"]);
            group.sync();
        };
        for request in requests.split("; ") {
            refill();
            let before = node.info("mesh", "mesh_sent_bytes");
            assert!(!node.call(request).is_error(), "{request}");
            group.sync();
            let sent = node.info("mesh", "mesh_sent_bytes") - before;

            refill();
            let digest = node.call("MESH DIGEST");
            set_message_limit(&group, sent - 1000);
            assert_refused(&node.call(request), request);
            assert_eq!(node.call("MESH DIGEST"), digest, "{request}");
            set_message_limit(&group, 4 * sent);
            assert!(!node.call(request).is_error(), "{request} is refused needlessly");
        }
    }
    group.assert_converged();
}

#[test]
fn at_level_one_a_transaction_is_refused_whole_and_a_script_is_stopped() {
    let group = group_at_level_one();
    let mut client = group["a"].client();
    repeat(&mut client, 5000, "redis.call('rpush', 'long', n)");
    set_message_limit(&group, 50_000);
    for small in ["LPOP long 10", "LTRIM long 1 -2", "LREM long 1 77", "RPOPLPUSH long long"] {
        assert!(!client.call(small).is_error(), "{small}");
    }

    let copies = ["MULTI", "SETRANGE k 20000 x", "COPY k 1", "COPY 1 2", "COPY 2 3", "EXEC"];
    let replies = client.pipeline(copies);
    assert_refused(&replies[5], "EXEC");
    assert!(replies[5].error().starts_with("EXECABORT"));
    assert_eq!(client.call("DBSIZE").integer(), 1);

    client.call("SETRANGE k 20000 x");
    let script = "for n = 1, 5 do redis.call('copy', 'k', n) end";
    assert_refused(&client.call(["EVAL", script, "0"]), "EVAL");
    assert_eq!(client.call("EXISTS 1 2 3 4 5").integer(), 2);
    group.assert_converged();
}

#[test]
fn at_level_one_a_forwarded_reply_must_fit_the_message_too() {
    let group = group_at_level_one();
    group["a"].call("SETRANGE one:k 60000 x");
    group.nodes().for_each(|node| node.ok("CONFIG SET coordinate-keys one:*"));
    group.sync();
    set_message_limit(&group, 50_000);
    assert_eq!(group["b"].call("GETDEL one:k").error(), TOO_LARGE);
    assert_eq!(group["a"].call("EXISTS one:k").integer(), 1);
}

/// What SORT fetches by pattern cannot be foreseen, so the copies of it are not refused.
#[test]
fn at_level_one_a_unit_that_outgrows_its_forecast_still_replicates() {
    let group = group_at_level_one();
    let mut client = group["a"].client();
    client.pipeline(["SETRANGE k:1 20000 x", "RPUSH l 1"]);
    set_message_limit(&group, 50_000);
    let copies = ["MULTI", "SORT l GET k:* STORE 1", "COPY 1 2", "COPY 1 3", "COPY 1 4", "EXEC"];
    assert!(client.pipeline(copies)[5].items().iter().all(|reply| reply.integer() == 1));
    group["a"].wait_for_log("too large for one message");
    group.assert_converged();
}

#[test]
fn at_level_two_no_unit_is_refused() {
    let group = Group::start(CAUSEWAY, "ab", &["--mesh-message-limit", "4096"]);
    let copies = ["MULTI", "SETRANGE k 2000000 x", "COPY k 1", "COPY k 2", "EXEC"];
    assert_eq!(group["a"].client().pipeline(copies)[4].items().len(), 3);
    group.assert_converged();
    assert_eq!(group["b"].call("DBSIZE").integer(), 3);
}

#[test]
fn a_value_that_keeps_its_request_buffer_is_edited_and_replicated_like_any_other() {
    let group = Group::start(CAUSEWAY, "ab", &[]);
    let value = "0123456789".repeat(1_000_000);
    let requests: [&[&str]; 4] =
        [&["SET", "k", &value], &["COPY", "k", "copy"], &["APPEND", "k", "!"], &["PING"]];
    let replies = group["a"].client().pipeline(requests);
    assert_eq!((replies[2].integer(), replies[3].to_string()), (10_000_001, "PONG".into()));
    group["a"].ok(["SET", "plain", &value]);
    group.assert_converged();
    for node in group.nodes() {
        assert!(node.call("GET copy") == value && node.call("GET plain") == value);
        assert_eq!(node.call("GETRANGE k -3 -1"), "89!");
    }
}

#[test]
fn a_wide_lrem_takes_the_right_elements_from_either_end() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let mut client = node.client();
    for count in [0_i64, 1024, 1500, -1024, -2049] {
        client.call("DEL l");
        repeat(&mut client, 3500, "redis.call('rpush', 'l', n % 3 == 0 and n or 'x')");
        let all = (1..=3500).map(|n| if n % 3 == 0 { n.to_string() } else { "x".to_owned() });
        let mut kept: Vec<_> = all.collect();
        let mut doomed: Vec<_> = (0..kept.len()).filter(|&at| kept[at] == "x").collect();
        match count {
            ..0 => drop(doomed.drain(..doomed.len() - count.unsigned_abs() as usize)),
            0 => {}
            _ => doomed.truncate(count as usize),
        }
        doomed.iter().rev().for_each(|&at| drop(kept.remove(at)));
        assert_eq!(client.call(format!("LREM l {count} x")).integer(), doomed.len() as i64);
        let left = client.call("LRANGE l 0 -1");
        assert!(left.items().iter().map(Reply::bytes).eq(kept.iter().map(String::as_bytes)));
    }
}

#[test]
fn stores_that_work_in_passes_or_keep_only_the_best_give_the_whole_result() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let mut client = node.client();
    repeat(&mut client, 4000, "redis.call('geoadd', 'places', n / 1000, 0, n)");
    let nearest = "GEOSEARCHSTORE near places FROMLONLAT 4 0 BYRADIUS 900 km COUNT 2 STOREDIST";
    assert_eq!(client.call(nearest).integer(), 2);
    let near = client.call("ZRANGE near 0 -1");
    assert!(near.items().iter().map(Reply::bytes).eq([b"4000", b"3999"]));

    let union = format!("ZUNIONSTORE sum 10 {}near WEIGHTS 1 1 1 1 1 1 1 1 1 0", "z ".repeat(9));
    repeat(&mut client, 4000, "redis.call('zadd', 'z', n, n)");
    assert_eq!(client.call(union).integer(), 4000);
    assert_eq!(client.call("ZSCORE sum 4000").bytes(), b"36000");
}
