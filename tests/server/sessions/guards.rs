//! Users, limits and the way out of an endless script.

use std::fs;

use causeway_harness::{Node, until};

use crate::CAUSEWAY;

#[test]
fn users_come_from_the_file_and_a_bad_file_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("users.acl");
    fs::write(&path, "# Jobs only.\r\nuser app on >hunter2 ~job:* +@all -@admin\r\n").unwrap();
    let node = Node::start(CAUSEWAY, &["--aclfile", path.to_str().unwrap()]);
    let mut app = node.client();
    assert_eq!(app.call("AUTH app hunter2"), "OK");
    for change in ["MESH PAUSE", "MESH LEAVE", "MESH FORGET b", "MESH JOIN 127.0.0.1 0"] {
        assert!(app.call(change).error().starts_with("NOPERM"), "{change}");
    }
    let escape = app.call(["EVAL", "return redis.call('GET', 'other')", "0"]);
    assert!(escape.error().contains("ACL failure in script"));

    fs::write(&path, "user app on >split hunter2\n").unwrap();
    assert_eq!(node.call("ACL LOAD").error(), "ERR ACL file, line 1: user 'app': Syntax error");
    assert_eq!(app.call("SET job:1 x"), "OK");

    let users = node.call("ACL LIST");
    node.ok("ACL SAVE");
    node.ok("ACL LOAD");
    assert_eq!(node.call("ACL LIST"), users);
    let seen = [fs::read_to_string(&path).unwrap(), node.log(), node.call("INFO all").to_string()];
    assert!(seen.iter().all(|text| !text.contains("hunter2")));
}

#[test]
fn a_subscriber_that_does_not_read_is_dropped() {
    let node = Node::start(CAUSEWAY, &["--client-output-buffer-limit", "pubsub 1mb 0 0"]);
    let (mut slow, mut publisher) = (node.client(), node.client());
    slow.call("SUBSCRIBE news");
    let message = "x".repeat(64 << 10);
    assert!((0..2000).any(|_| publisher.call(["PUBLISH", "news", &message]) == 0));
    assert_eq!(node.info("stats", "client_output_buffer_limit_disconnections"), 1);
}

#[test]
fn a_new_connection_can_kill_an_endless_script() {
    let node = Node::start(CAUSEWAY, &["--busy-reply-threshold", "10"]);
    let mut runner = node.client();
    runner.send(["EVAL", "while true do end", "0"]);
    until("the script is overdue", || node.call("PING").is_error());
    assert!(node.call("GET k").error().starts_with("BUSY"));
    node.ok("SCRIPT KILL");
    assert!(runner.read().error().contains("killed"));
    assert_eq!(runner.call("PING"), "PONG");
}
