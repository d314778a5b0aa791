//! Coordinated commands and scripts when the lead is slow or changes.

use causeway_harness::{Client, Group, Node, until};

use crate::CAUSEWAY;

const ENDLESS: &str = "while true do end";
const COUNT: &str = "return redis.call('INCR', KEYS[1])";

#[test]
fn an_endless_script_can_be_killed_on_the_lead() {
    let group = trio();
    let library =
        format!("#!lua name=lib\nredis.register_function('spin', function() {ENDLESS} end)");
    assert_eq!(group["c"].call(["FUNCTION", "LOAD", &library]), "lib");
    let mut caller = group["c"].client();
    for (request, kill) in [
        (["EVAL", ENDLESS, "1", "one:x"], "SCRIPT KILL"),
        (["FCALL", "spin", "1", "one:x"], "FUNCTION KILL"),
    ] {
        caller.send(request);
        wait_until_busy(&group["a"]);
        assert_eq!(group["b"].call("EXISTS k"), 0);
        group["a"].ok(kill);
        assert!(caller.read().error().contains("killed"));
    }

    caller.pipeline([&["MULTI"][..], &["INCR", "one:n"], &["EVAL", ENDLESS, "0"]]);
    caller.send("EXEC");
    wait_until_busy(&group["a"]);
    group["a"].ok("SCRIPT KILL");
    let replies = caller.read();
    assert_eq!(replies.items()[0], 1);
    assert!(replies.items()[1].error().contains("killed"));
    group.assert_converged();
}

#[test]
fn a_script_that_cannot_be_killed_ends_with_its_lead() {
    let mut group = trio();
    let mut caller = group["c"].client();
    caller.send(["EVAL", &format!("redis.call('INCR', KEYS[1]) {ENDLESS}"), "1", "one:n"]);
    wait_until_busy(&group["a"]);
    assert!(group["a"].call("SCRIPT KILL").error().starts_with("UNKILLABLE"));
    let mut operator = group["a"].client();
    operator.send("SHUTDOWN NOSAVE");
    assert!(group["a"].wait_exit().success());

    assert!(caller.read().error().contains("the script may have run"));
    assert_eq!(caller.call(["EVAL", COUNT, "1", "one:n"]), 1);
}

#[test]
fn evalsha_works_wherever_eval_did() {
    let mut group = trio();
    let mut client = group["c"].client();
    let (local, forwarded) = (format!("{COUNT} -- local"), format!("{COUNT} -- forwarded"));
    assert_eq!(client.call(["EVAL", &local, "1", "plain"]), 1);
    assert_eq!(client.call(["EVAL", &forwarded, "1", "one:n"]), 1);
    let digests = [local, forwarded].map(|source| digest(&mut client, &source));
    let mut run_both = |key: &str| {
        digests.each_ref().map(|digest| client.call(["EVALSHA", digest, "1", key]).integer())
    };
    assert_eq!(run_both("plain"), [2, 3]);
    assert_eq!(run_both("one:n"), [2, 3]);

    group["a"].kill();
    wait_for_lead(&group["c"], "b");
    assert_eq!(run_both("one:n"), [4, 5]);
}

#[test]
fn a_blocked_command_keeps_its_user_when_the_lead_returns() {
    let group = trio();
    group["a"].ok("MESH PAUSE");
    wait_for_lead(&group["b"], "b");
    group["b"].ok("ACL SETUSER app on nopass ~q +@all");
    let mut worker = group["b"].client();
    assert_eq!(worker.call("AUTH app x"), "OK");
    worker.send("BLPOP q 0");
    until("the worker blocks", || group["b"].info("clients", "blocked_clients") == 1);
    group["b"].ok("ACL SETUSER app resetkeys");

    group.heal();
    wait_for_lead(&group["b"], "a");
    group.sync();
    assert_eq!(group["a"].call("RPUSH q job"), 1);
    assert!(worker.read().error().starts_with("NOPERM"));
    assert_eq!(group["a"].call("LLEN q"), 1);
}

/// Three masters with one I/O thread each, which lead in the order of their names.
fn trio() -> Group {
    let flags = ["--coordinate-keys", "one:*", "--busy-reply-threshold", "50", "--io-threads", "1"];
    let mut group = Group::start(CAUSEWAY, "ab", &flags);
    group.join("c", "a");
    group.wait_formed();
    group.nodes().for_each(|node| wait_for_lead(node, "a"));
    group
}

fn wait_for_lead(node: &Node, name: &str) {
    until("the lead is known", || node.client().info("mesh")["coordinate_lead"] == name);
}

fn wait_until_busy(node: &Node) {
    until("the script is overdue", || node.call("PING").is_error());
    assert!(node.call("GET k").error().starts_with("BUSY"));
}

/// SCRIPT LOAD would give it too, but would also send the script to every member.
fn digest(client: &mut Client, source: &str) -> String {
    let reply = client.call(["EVAL", "return redis.sha1hex(ARGV[1])", "0", source]);
    String::from_utf8_lossy(reply.bytes()).into()
}

#[test]
fn the_deepest_nesting_fits_the_stack() {
    let script = "local text = ('['):rep(1000) .. '1' .. (']'):rep(1000)
        local function descend(left)
            if left == 0 then return #cjson.encode(cjson.decode(text)) end
            return (('x'):gsub('x', function() return descend(left - 1) end))
        end
        return descend(tonumber(ARGV[1]))";
    let group = trio();
    assert_eq!(group["b"].call(["EVAL", script, "0", "90"]), "2001");
    assert!(group["b"].call(["EVAL", script, "0", "500"]).error().contains("C stack overflow"));
    assert_eq!(group["b"].call("PING"), "PONG");
}
