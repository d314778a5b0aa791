//! The commands for hashes, sets and sorted sets, whose elements have names.

use causeway_store::Space;
use causeway_store::keyspace::Edits;
use causeway_store::number::format_double;
use causeway_store::value::{Hash, Set, SortedSet};

use super::output::{Output, Word, number};

pub fn create_hash(key: &[u8], hash: &Hash, output: &mut Output) {
    output.for_all(&[b"HSET", key], hash.iter(0).flat_map(<[_; 2]>::from));
    if hash.has_deadlines() {
        hash.iter(0).for_each(|(field, _)| expire_field(key, hash, field, output));
    }
}

pub fn edit_hash(key: &[u8], hash: &Hash, edits: &Edits, output: &mut Output) {
    let present =
        |space| names(edits, space).filter_map(|field| Some([field, hash.get(field, 0)?]));
    output.for_all(&[b"HSET", key], present(Space::Field).flatten());
    let removed = removed(edits, Space::Field, |field| hash.get(field, 0).is_some());
    output.for_all(&[b"HDEL", key], removed);

    // HSET has cleared the deadlines of its fields.
    let written: Vec<_> = present(Space::Field).map(|[field, _]| field).collect();
    written.iter().for_each(|field| expire_field(key, hash, field, output));
    for [field, _] in present(Space::FieldDeadline) {
        match hash.deadline_ms(field) {
            _ if written.binary_search(&field).is_ok() => {}
            Some(_) => expire_field(key, hash, field, output),
            None => output.command_afterwards(&[b"HPERSIST", key, b"FIELDS", b"1", field]),
        }
    }
}

pub fn edit_set(key: &[u8], set: &Set, edits: &Edits, output: &mut Output) {
    let changed = edits.cells(Space::Member);
    let added = changed.filter(|(member, change)| !change.existed() && set.contains(member));
    output.for_all(&[b"SADD", key], added.map(|(member, _)| member));
    output.for_all(&[b"SREM", key], removed(edits, Space::Member, |member| set.contains(member)));
}

pub fn edit_sorted_set(key: &[u8], set: &SortedSet, edits: &Edits, output: &mut Output) {
    let scored = names(edits, Space::Score).filter_map(|member| Some((member, set.score(member)?)));
    add_scored(key, scored, output);
    let removed = removed(edits, Space::Score, |member| set.score(member).is_some());
    output.for_all(&[b"ZREM", key], removed);
}

pub fn add_scored<'a>(
    key: &[u8],
    members: impl Iterator<Item = (&'a [u8], f64)>,
    output: &mut Output,
) {
    let pair = |(member, score)| [number(format_double(score)), Word::Borrowed(member)];
    output.for_all(&[b"ZADD", key], members.flat_map(pair));
}

fn expire_field(key: &[u8], hash: &Hash, field: &[u8], output: &mut Output) {
    if let Some(at_ms) = hash.deadline_ms(field) {
        output.command_afterwards(&[b"HPEXPIREAT", key, &number(at_ms), b"FIELDS", b"1", field]);
    }
}

fn names(edits: &Edits, space: Space) -> impl Iterator<Item = &[u8]> {
    edits.cells(space).map(|(name, _)| name)
}

fn removed(
    edits: &Edits,
    space: Space,
    is_present: impl Fn(&[u8]) -> bool,
) -> impl Iterator<Item = &[u8]> {
    let gone =
        edits.cells(space).filter(move |(name, change)| change.existed() && !is_present(name));
    gone.map(|(name, _)| name)
}
