//! Keeps the command reference in the manual equal to the table.

use std::fmt::Write;
use std::{env, fs};

use super::{Row, Rule, rows};

const INTRODUCTION: &str = "\
# Commands

To a client, every master is a standalone Redis 8.4. Syntax, replies and error texts are Redis's
unless the last column says otherwise. Every command with subcommands also has HELP.

This page is generated from the command table by `BLESS=1 cargo test --lib command_reference`.

## Conflict rules

A write's rule says how it merges with writes that other masters made concurrently.
[consistency.md](consistency.md) has worked cases, and [coordination.md](coordination.md) says which
commands one member decides for the whole group.

| Rule | Meaning |
|---|---|
";

const RULES: &[(Rule, &str, &str)] = &[
    (
        Rule::Key,
        "key",
        "Replaces or deletes whole keys, and cancels every write with an earlier stamp.",
    ),
    (Rule::Element, "element", "Sets or removes elements. An add beats a concurrent remove."),
    (
        Rule::Ordered,
        "ordered",
        "Applied with concurrent writes in stamp order, so increments add up.",
    ),
    (Rule::Pop, "pop", "Removes elements chosen at its master. Two masters may pop the same one."),
    (Rule::Deadline, "deadline", "The deadline that was written later wins."),
    (
        Rule::Stream,
        "stream",
        "Every entry is kept, and group state merges. See [streams.md](streams.md).",
    ),
    (Rule::Document, "document", "Merges value by value, as [documents.md](documents.md) shows."),
    (
        Rule::Atomic,
        "atomic",
        "Its commands keep their own rules, and appear elsewhere all at once.",
    ),
    (Rule::LoneOnly, "lone only", "Works on a lone master, and is refused in a group."),
];

#[test]
fn the_command_reference_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md");
    if env::var_os("BLESS").is_some() {
        fs::write(path, reference()).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == reference(),
        "docs/commands.md is stale; set BLESS=1"
    );
}

fn reference() -> String {
    let mut text = String::from(INTRODUCTION);
    for (_, name, meaning) in RULES {
        let _ = writeln!(text, "| {name} | {meaning} |");
    }
    for group in rows().chunk_by(|a, b| a.group == b.group) {
        let title = group[0].group.replace('-', " ");
        let _ = writeln!(text, "\n## {}{}\n", title[..1].to_uppercase(), &title[1..]);
        text += "| Command | Does | Rule | Difference from Redis |\n|---|---|---|---|\n";
        let mut group: Vec<_> = group.iter().filter(|row| row.name != "help").collect();
        group.sort_by_key(|row| &row.full_name);
        group.into_iter().for_each(|row| write_row(row, &mut text));
    }
    text
}

fn write_row(row: &Row, text: &mut String) {
    let name = row.full_name.to_uppercase().replace('|', " ");
    let rule =
        RULES.iter().find(|(rule, ..)| row.rule == Some(*rule)).map_or("", |(_, name, _)| name);
    let [summary, difference] = [row.summary, row.difference].map(|cell| cell.replace('|', "\\|"));
    let _ = writeln!(text, "| `{name}` | {summary} | {rule} | {difference} |");
}
