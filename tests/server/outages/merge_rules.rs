//! Whole values and noted deadlines, through a restart with a member down.

use causeway_harness::Group;

use crate::CAUSEWAY;

#[test]
fn a_renamed_list_keeps_its_ttl_and_its_size_through_restarts() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let elements = Vec::from_iter((0..20_000).map(|n| n.to_string())).join(" ");
    group["a"].call(format!("RPUSH old {elements}").as_str());
    group["a"].call("EXPIREAT old 4000000000");
    group.sync();
    group.settle();
    group["c"].kill();

    group["a"].ok("RENAME old new");
    assert_eq!(group["a"].call("LPOP new"), "0");
    group["a"].ok("SAVE");
    group["a"].restart();
    assert!(group["a"].info("mesh", "polog_entries") < 10);
    group["c"].restart();
    group.sync();
    assert_eq!(group["c"].call("LLEN new"), "19999");

    group.split();
    group["a"].call("DEL new");
    std::thread::sleep(std::time::Duration::from_millis(5));
    group["b"].call("RPUSH new late");
    group.heal();
    group.assert_converged();
    assert_eq!(group["c"].call("LRANGE new 0 -1"), "[late]");
    assert_eq!(group["c"].call("EXPIRETIME new"), "4000000000");
}
