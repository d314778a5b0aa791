//! Runs the `console` examples in the manual.

use std::time::Duration;

use causeway_harness::{Group, Reply};
use causeway_resp::request::words;

use super::NAMES;
use crate::CAUSEWAY;

#[test]
fn the_readme_shows_what_happens() {
    play(include_str!("../../../README.md"));
}

#[test]
fn the_worked_conflicts_show_what_happens() {
    play(include_str!("../../../docs/consistency.md"));
}

#[test]
fn the_worked_conflicts_of_documents_show_what_happens() {
    play(include_str!("../../../docs/documents.md"));
}

#[test]
fn the_recipes_show_what_happens() {
    play(include_str!("../../../docs/recipes.md"));
}

/// `...` matches any text in a reply, and repeats the last reply in a command.
fn play(page: &str) {
    let examples = page.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
    let steps: Vec<_> = examples.flat_map(|example| example.split("\n700").skip(1)).collect();
    assert!(!steps.is_empty());
    let (group, mut last) = (Group::start(CAUSEWAY, "abc", &[]), String::new());
    for step in steps {
        let mut lines = step.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let (port, command) = lines.next().unwrap().split_once("> ").unwrap();
        let member = &group[NAMES[port.parse::<usize>().unwrap() - 1]];
        // Stamps follow the order of the lines only if the milliseconds differ.
        std::thread::sleep(Duration::from_millis(3));
        let reply = member.call(words::split(command.replace("...", &last).as_bytes()).unwrap());
        let (shown, expected) = (as_redis_cli(&reply), Vec::from_iter(lines).join("\n"));
        match expected.split_once("...") {
            Some((start, end)) => {
                assert!(shown.starts_with(start) && shown.ends_with(end), "{command}: {shown}")
            }
            None => assert_eq!(shown, expected, "{command}"),
        }
        last = reply.to_string();
    }
}

fn as_redis_cli(reply: &Reply) -> String {
    match reply {
        Reply::Integer(number) => format!("(integer) {number}"),
        Reply::Bulk(_) => format!("\"{reply}\""),
        Reply::Nil => "(nil)".into(),
        Reply::Array(items) => {
            let lines =
                (1..).zip(items).map(|(number, item)| format!("{number}) {}", as_redis_cli(item)));
            Vec::from_iter(lines).join("\n")
        }
        _ => reply.to_string(),
    }
}
