//! Writes COMMAND DOCS, from which redis-cli makes its help and its hints.

use causeway_resp::Reply;

use super::key_specs::key_specs;
use super::syntax::{Argument, Kind, Repetition, arguments_of};
use crate::rows::Row;

pub(super) fn write_docs(rows: &[&Row], reply: &mut Reply) {
    reply.map(rows.len());
    for row in rows {
        let arguments = arguments_of(&row.full_name);
        let subcommands: Vec<_> = row.subcommands().iter().collect();
        let optional = usize::from(!arguments.is_empty()) + usize::from(!subcommands.is_empty());
        reply.name(&row.full_name).map(2 + optional);
        reply.name("summary").bulk(row.summary);
        reply.name("group").bulk(row.group);
        if !arguments.is_empty() {
            write_arguments(arguments, &mut spec_indexes(row, arguments), reply.name("arguments"));
        }
        if !subcommands.is_empty() {
            write_docs(&subcommands, reply.name("subcommands"));
        }
    }
}

/// Returns the key specification of each key in the syntax. The two lists pair off from the start,
/// except that the last key has the last specification.
fn spec_indexes(row: &Row, arguments: &[Argument]) -> impl Iterator<Item = usize> {
    let (keys, last_spec) = (count_keys(arguments), key_specs(row).len().saturating_sub(1));
    (0..keys)
        .map(move |nth| if nth > 0 && nth + 1 == keys { last_spec } else { nth.min(last_spec) })
}

fn count_keys(arguments: &[Argument]) -> usize {
    arguments.iter().map(|it| usize::from(it.is_key()) + count_keys(&it.parts)).sum()
}

fn write_arguments(
    arguments: &[Argument],
    spec_indexes: &mut impl Iterator<Item = usize>,
    reply: &mut Reply,
) {
    reply.array(arguments.len());
    for argument in arguments {
        let spec_index = argument.is_key().then(|| spec_indexes.next()).flatten();
        let flags = flags(argument);
        let optional = [spec_index.is_some(), argument.token.is_some(), !flags.is_empty()];
        reply.map(3 + optional.into_iter().map(usize::from).sum::<usize>());
        reply.name("name").bulk(&argument.name);
        reply.name("type").bulk(match argument.kind {
            Kind::Value(name) => name,
            Kind::Token => "pure-token",
            Kind::Choice => "oneof",
            Kind::Sequence => "block",
        });
        if argument.parts.is_empty() {
            reply.name("display_text").bulk(&argument.name);
        }
        if let Some(index) = spec_index {
            reply.name("key_spec_index").count(index);
        }
        if let Some(token) = argument.token {
            reply.name("token").bulk(token);
        }
        if !flags.is_empty() {
            reply.name("flags").set(flags.len());
            flags.iter().for_each(|flag| reply.status(flag));
        }
        if !argument.parts.is_empty() {
            write_arguments(&argument.parts, spec_indexes, reply.name("arguments"));
        }
    }
}

fn flags(argument: &Argument) -> Vec<&'static str> {
    let repetition: &[&str] = match argument.repetition {
        Repetition::Once => &[],
        Repetition::AfterToken => &["multiple"],
        Repetition::WithToken => &["multiple", "multiple_token"],
    };
    argument.is_optional.then_some("optional").into_iter().chain(repetition.to_vec()).collect()
}
