//! Cuts a large collection into parts that merge one after another, so that no command keeps a
//! member's clients waiting, or passes its `proto-max-bulk-len`.

use std::collections::BTreeSet;

use causeway_rdb::object::Object;
use causeway_rdb::payload;
use causeway_store::value::stream::{GroupImage, Id, Image};

/// A part ends once it has about this many bytes.
const PART_BYTES: usize = 64 << 10;
/// Each element counts this much more than its bytes, which bounds their number in a part.
const ELEMENT_BYTES: usize = 32;
/// A shorter payload is not worth decoding.
const SMALL_BYTES: usize = 8 << 10;
const ALLOWANCE_BYTES: u64 = 4 << 30;

/// Returns the payloads of the parts. A value that has no union stays whole, and so does one that
/// cannot be read, for the member to refuse.
pub fn split(whole: Vec<u8>) -> Vec<Vec<u8>> {
    if whole.len() <= SMALL_BYTES {
        return vec![whole];
    }
    match payload::decode(&whole, ALLOWANCE_BYTES) {
        Ok(Object::Set(members)) => cut(members, Vec::len, Object::Set),
        Ok(Object::SortedSet(members)) => cut(members, |(name, _)| name.len(), Object::SortedSet),
        Ok(Object::Hash(fields)) => cut(fields, |it| it.name.len() + it.value.len(), Object::Hash),
        Ok(Object::Stream(image)) => cut_stream(image),
        _ => vec![whole],
    }
}

fn cut<T>(
    elements: Vec<T>,
    bytes_of: impl Fn(&T) -> usize,
    object: impl Fn(Vec<T>) -> Object,
) -> Vec<Vec<u8>> {
    runs(elements, bytes_of, |_, _| false).map(|run| payload::encode(&object(run))).collect()
}

/// Each part has the counters, and what the consumer groups know of its entries. The last has no
/// entries, and the whole groups.
fn cut_stream(mut image: Image) -> Vec<Vec<u8>> {
    let entries = std::mem::take(&mut image.entries);
    let bytes_of = |(_, words): &(Id, Vec<Vec<u8>>)| words.iter().map(|word| word.len() + 1).sum();
    let mut parts = Vec::from_iter(runs(entries, bytes_of, |a, b| a.0 == b.0).map(|entries| {
        let (first, last) = (entries[0].0, entries[entries.len() - 1].0);
        let groups = image.groups.iter().map(|group| group_within(group, first, last)).collect();
        payload::encode(&Object::Stream(Image { entries, groups, ..image }))
    }));
    parts.push(payload::encode(&Object::Stream(image)));
    parts
}

fn group_within(group: &GroupImage, first: Id, last: Id) -> GroupImage {
    let start = group.pending.partition_point(|it| it.id < first);
    let pending = &group.pending[start..group.pending.partition_point(|it| it.id <= last)];
    let owners = BTreeSet::from_iter(pending.iter().map(|it| &it.consumer));
    let consumers = group.consumers.iter().filter(|it| owners.contains(&it.name));
    GroupImage {
        name: group.name.clone(),
        consumers: consumers.cloned().collect(),
        pending: pending.to_vec(),
        ..*group
    }
}

/// No run is empty, or ends between two elements that `belong_together`.
fn runs<T>(
    elements: Vec<T>,
    bytes_of: impl Fn(&T) -> usize,
    belong_together: impl Fn(&T, &T) -> bool,
) -> impl Iterator<Item = Vec<T>> {
    let mut elements = elements.into_iter().peekable();
    std::iter::from_fn(move || {
        let (mut run, mut bytes) = (Vec::new(), 0);
        while let Some(element) = elements.next_if(|next| {
            let fits = bytes + bytes_of(next) <= PART_BYTES;
            run.last().is_none_or(|last| fits || belong_together(last, next))
        }) {
            bytes += bytes_of(&element) + ELEMENT_BYTES;
            run.push(element);
        }
        (!run.is_empty()).then_some(run)
    })
}
