//! Session tokens and the checkers on real processes, and the examples in the manual.

mod manual;
mod verification;

use std::path::Path;
use std::process::Command;

use causeway_harness::{Group, Node, Reply};
use serde_json::json;

use crate::CAUSEWAY;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// Whether it passed, and what it said.
fn check(subject: &str, files: &[impl AsRef<Path>]) -> (bool, String) {
    let files = files.iter().map(AsRef::as_ref);
    let output = Command::new(CAUSEWAY).args(["check", subject]).args(files).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn check_text(subject: &str, text: &str) -> (bool, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    check(subject, &[file])
}

/// Clients that pick a member at random for each operation, while links are cut and restored. With
/// tokens, a client stays where it is if the other member has not caught up.
fn hopping_history(uses_tokens: bool) -> String {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let mut random = fastrand::Rng::with_seed(8);
    let (mut homes, mut history, mut hops) = (["a", "b", "c", "a"], String::new(), 0);
    for step in 0..600 {
        match step % 150 {
            20 => group.split(),
            70 => group.meet("a", "b"),
            120 => group.heal(),
            _ => {}
        }
        let (client, wish) = (random.usize(..homes.len()), NAMES[random.usize(..NAMES.len())]);
        let has_caught_up = || {
            let token = group[homes[client]].call("MESH TOKEN");
            group[wish].call(format!("MESH AWAIT {token} 5")) == "OK"
        };
        if wish != homes[client] && (!uses_tokens || has_caught_up()) {
            (homes[client], hops) = (wish, hops + 1);
        }
        let (member, key) = (&group[homes[client]], format!("k{}", random.u8(..4)));
        let (op, value) = if random.bool() {
            member.ok(format!("SET {key} {step}"));
            ("write", Some(step.to_string()))
        } else {
            let reply = member.call(format!("GET {key}"));
            ("read", (!matches!(reply, Reply::Nil)).then(|| reply.to_string()))
        };
        history += &format!(
            "{}\n",
            json!({"client": client.to_string(), "op": op, "key": key, "value": value})
        );
    }
    assert!(hops > 10, "only {hops} hops");
    history
}

#[test]
fn clients_that_hop_with_tokens_stay_causally_consistent() {
    assert_eq!(
        check_text("history", &hopping_history(true)),
        (true, "600 operations: causally consistent\n".into())
    );
}

#[test]
fn the_same_clients_without_tokens_do_not() {
    let (passed, said) = check_text("history", &hopping_history(false));
    assert!(!passed && said.contains("and missed the write by"), "{said}");
}

#[test]
fn a_token_outlives_restarts_and_the_member_that_gave_it() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["a"].ok("SET k v");
    let wait = format!("MESH AWAIT {} 60000", group["a"].call("MESH TOKEN"));
    group.restart();
    group.join("d", "b");
    let leaver = group.take("a");
    leaver.ok("MESH LEAVE");
    group.wait_everywhere("mesh_members", 3);
    group.settle();
    for member in group.nodes() {
        member.ok(wait.as_str());
        assert_eq!(member.call("GET k"), "v");
    }
}

#[test]
fn a_malformed_or_foreign_token_is_refused() {
    let (one, other) = (Node::start(CAUSEWAY, &[]), Node::start(CAUSEWAY, &[]));
    let token = one.call("MESH TOKEN").to_string();
    let refusal =
        |node: &Node, token: &str| node.call(["MESH", "AWAIT", token, "10"]).error().to_owned();
    assert_eq!(refusal(&other, &token), "ERR the token is from another group");
    for damaged in ["", "not a token", &token[..token.len() - 2]] {
        assert!(refusal(&one, damaged).starts_with("ERR malformed token"), "{damaged}");
    }
}

#[test]
fn traces_of_real_members_pass_across_a_join_a_restart_and_a_leave() {
    let traces = tempfile::tempdir().unwrap();
    let files = ["a", "b", "c", "d"].map(|name| traces.path().join(name));
    let mut group = Group::new(CAUSEWAY, "abc", &[]);
    for (name, file) in NAMES.into_iter().zip(&files) {
        group[name].flag("mesh-trace-file", file.display());
    }
    group.restart();
    let write =
        |group: &Group| group.nodes().for_each(|node| assert!(node.call("INCR n").integer() > 0));
    write(&group);
    let sponsor = group["a"].address();
    group.add("d").flag("peer", sponsor).flag("mesh-trace-file", files[3].display()).restart();
    write(&group);
    group["b"].restart();
    write(&group);
    let leaver = group.take("c");
    leaver.ok("MESH LEAVE");
    write(&group);
    group.sync();
    group.settle();
    assert_eq!(group["d"].call("GET n"), "14");
    drop((group, leaver));
    let (passed, said) = check("trace", &files);
    assert!(passed, "{said}");
    let (passed, said) = check("trace", &files[1..]);
    assert!(!passed && said.contains("which no trace sends"), "{said}");
}

#[test]
fn a_file_that_is_no_history_gets_one_line() {
    for (text, expected) in [("", "holds nothing to check"), ("\n{\"client\":1}", "line 2: ")] {
        let (passed, said) = check_text("history", text);
        assert!(!passed && said.contains(expected) && said.lines().count() == 1, "{said}");
    }
}
