//! Scripts and function libraries in a group.

use causeway_harness::{Group, Node, until};

use crate::CAUSEWAY;

fn load(node: &Node, library: &str, body: &str) {
    let source =
        format!("#!lua name={library}\nredis.register_function('f', function() {body} end)");
    assert_eq!(node.call(["FUNCTION", "LOAD", "REPLACE", &source]), library);
}

#[test]
fn loaded_code_reaches_every_member_and_the_disk() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let script = "return redis.call('incrby', KEYS[1], math.random(1000000))";
    let digest = group["a"].call(["SCRIPT", "LOAD", script]).to_string();
    load(&group["a"], "first", "return 1");
    group.settle();
    group["b"].restart();
    let drawn = group["b"].call(["EVALSHA", &digest, "1", "n"]).integer();
    assert_eq!(group["b"].call("FCALL f 0"), 1);
    group.sync();
    assert_eq!(group["c"].call("GET n"), drawn.to_string());

    // What a member has compiled gives way to another member's changes.
    load(&group["c"], "first", "return 2");
    group["c"].ok("SCRIPT FLUSH");
    group.sync();
    assert_eq!(group["b"].call("FCALL f 0"), 2);
    assert!(group["b"].call(["EVALSHA", &digest, "1", "n"]).error().starts_with("NOSCRIPT"));
    group["c"].ok("FUNCTION DELETE first");
    group.sync();
    assert_eq!(group["b"].call("FCALL f 0").error(), "ERR Function not found");

    group.split();
    load(&group["a"], "zebra", "return 'zebra'");
    load(&group["b"], "ant", "return 'ant'");
    group.heal();
    group.assert_converged();
    assert!(group.nodes().all(|node| node.call("FCALL f 0") == "ant"));
}

#[test]
fn a_script_cannot_catch_its_own_killing() {
    let node = Node::start(CAUSEWAY, &["--busy-reply-threshold", "10"]);
    let mut runner = node.client();
    for endless in [
        "while true do pcall(spin) end",
        "while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(spin)) end",
        "local function fork(n) for i = 1, n do coroutine.wrap(fork)(n - 1) end end fork(30)",
    ] {
        runner.send([
            "EVAL",
            &format!("local function spin() while true do end end {endless}"),
            "0",
        ]);
        until("the script is overdue", || node.call("PING").is_error());
        node.ok("SCRIPT KILL");
        assert!(runner.read().error().contains("killed"), "{endless}");
        assert_eq!(runner.call(["EVAL", "return 1", "0"]), 1);
    }
}
