//! Wrong clocks, and slow commands that must not look like them.

use std::thread::sleep;
use std::time::Duration;

use causeway_harness::{Group, until};

use crate::CAUSEWAY;

/// Cuts the group, lets `busy` write much and then `quiet` once, and returns who won.
fn race(group: &Group, busy: &str, quiet: &str) -> String {
    group.split();
    (0..20).for_each(|count| group[busy].ok(format!("SET unrelated {count}")));
    group[busy].ok(["SET", "k", busy]);
    sleep(Duration::from_millis(500));
    group[quiet].ok(["SET", "k", quiet]);
    group.heal();
    group["a"].call("GET k").to_string()
}

#[test]
fn the_later_write_wins_again_once_a_clock_that_ran_ahead_is_right() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let usual = group["c"].flags.clone();
    group["c"].flag("debug-clock-offset-ms", 3_600_000).restart();
    group["c"].ok("SET anything 1");
    group.wait_formed();
    group["c"].flags = usual;
    group["c"].restart();
    group.wait_formed();
    for (busy, quiet) in [("a", "b"), ("b", "c"), ("c", "a")] {
        assert_eq!(race(&group, busy, quiet), quiet);
    }

    // A member that restarts on the far side of a cut has only its own disk to go by.
    group.assert_converged();
    group["b"].ok("SAVE");
    group["b"].kill();
    ["a", "c"].into_iter().for_each(|name| group[name].ok("MESH PAUSE b"));
    sleep(Duration::from_millis(1500));
    group["a"].ok("SET k earlier");
    sleep(Duration::from_millis(500));
    group["b"].restart();
    group["b"].ok("SET k later");
    group.heal();
    assert_eq!(group["c"].call("GET k"), "later");
}

#[test]
fn a_slow_command_is_taken_for_neither_a_dead_member_nor_a_wrong_clock() {
    let group = Group::start(CAUSEWAY, "ab", &["--mesh-timeout", "2000", "--io-threads", "1"]);
    let losses = || group.nodes().map(|node| node.log().matches("is down").count()).sum::<usize>();
    let before = losses();
    let mut caller = group["a"].client();
    caller.send(["EVAL", "while true do end", "0"]);
    // Longer than the timeout, and than the offset that is logged.
    sleep(Duration::from_secs(12));
    until("the script is killed", || group["a"].call("SCRIPT KILL") == "OK");
    assert!(caller.read().is_error());
    group["a"].ok("SET k v");
    group.assert_converged();
    assert_eq!(losses(), before);
    assert!(group.nodes().all(|node| !node.log().contains("the clock of")));
}
