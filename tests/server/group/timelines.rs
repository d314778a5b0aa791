//! Plays `timelines.txt`, whose head explains the notation.

use std::thread::sleep;
use std::time::Duration;

use causeway_harness::{Group, Reply};

use crate::{CAUSEWAY, IN_MEMORY};

const TIMELINES: &str = include_str!("timelines.txt");

#[test]
fn every_timeline_ends_as_written() {
    let cases: Vec<Case> = TIMELINES.split("\n== ").skip(1).map(Case::parse).collect();
    assert_eq!(cases.len(), 44);
    let group = Group::start(CAUSEWAY, "abc", IN_MEMORY);
    let faults = cases
        .iter()
        .filter_map(|case| case.check(&group).err().map(|fault| format!("{}: {fault}", case.name)));
    let faults: Vec<String> = faults.collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

struct Case {
    name: &'static str,
    steps: Vec<&'static str>,
}

impl Case {
    fn parse(text: &'static str) -> Case {
        let mut lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        Case { name: lines.next().expect("a name"), steps: lines.collect() }
    }

    fn check(&self, group: &Group) -> Result<(), String> {
        group["a"].ok("FLUSHALL");
        group.sync();
        let played = self.steps.iter().try_for_each(|step| play(group, step));
        group.heal();
        group.assert_converged();
        played?;
        let mut outcome = self.steps.iter().rev().take_while(|step| step.starts_with("all:"));
        outcome
            .try_for_each(|step| play(group, step))
            .map_err(|fault| format!("once stable, {fault}"))
    }
}

fn play(group: &Group, step: &str) -> Result<(), String> {
    match step.split(' ').collect::<Vec<_>>()[..] {
        ["split"] => group.split(),
        ["heal"] => group.heal(),
        ["meet", one, other] => group.meet(one, other),
        ["wait", ms] => sleep(Duration::from_millis(ms.parse().expect("milliseconds"))),
        _ => return call(group, step),
    }
    Ok(())
}

fn call(group: &Group, step: &str) -> Result<(), String> {
    let (who, rest) = step.split_once(": ").expect("a known step");
    let (command, expected) = rest.split_once(" -> ").map_or((rest, None), |(c, e)| (c, Some(e)));
    let replies: Vec<Reply> = if who == "all" {
        group.nodes().map(|node| node.call(command)).collect()
    } else {
        // Stamps follow the wall clock only to within a millisecond.
        sleep(Duration::from_millis(3));
        vec![group[who].call(command)]
    };
    let is_right = |reply: &Reply| match expected {
        Some(expected) => matches(reply, expected),
        None => !reply.is_error() && *reply == replies[0],
    };
    if replies.iter().all(is_right) { Ok(()) } else { Err(format!("{step}; got {replies:?}")) }
}

fn matches(reply: &Reply, expected: &str) -> bool {
    let Some(unordered) = expected.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) else {
        return *reply == expected;
    };
    let mut items: Vec<&str> = unordered.split(' ').collect();
    items.sort_unstable();
    matches!(reply, Reply::Array(_)) && reply.sorted() == items
}
