//! Streams in RDB: nodes of entries, counters, and consumer groups.
//!
//! A node is a listpack. It opens with field names, which an entry may reuse, and its entries' IDs
//! are differences from the node's own.

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;

use causeway_store::value::stream::{
    ConsumerImage, EntryId, GroupImage, Id, Image, PendingImage, distinct_id,
};

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::output::{Listpack, Output};
use crate::packed::{Element, Elements, Packing};

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;
const NODE_ENTRIES: usize = 100;
const NODE_BYTES: usize = 4096;
/// This stands for an unknown count, or for the time of something that never happened.
const NONE: u64 = u64::MAX;
const DAMAGED: Fault = Fault::Malformed("a damaged stream");

/// An ID with fields and values, alternating.
type Entry = (Id, Vec<Vec<u8>>);

/// The versions of the stream format. Each adds to the one before.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Edition {
    First,
    Counters,
    ActiveTimes,
    /// XNACK leaves pending entries without a consumer.
    Releases,
}

/// Hands each entry to `take`, and returns an image without entries.
pub fn read<R: Read>(
    input: &mut Input<R>,
    edition: Edition,
    mut take: impl FnMut(EntryId, Vec<Vec<u8>>),
) -> Parsed<Image> {
    let (mut first_id, mut last, mut entries_added) = (None, None::<EntryId>, 0);
    for _ in 0..input.length()? {
        for (id, pairs) in read_node(input)? {
            // An ID may repeat: in a group, clients can give the same one to two masters.
            if last.is_some_and(|last| id < last.id) {
                return Err(DAMAGED);
            }
            first_id.get_or_insert(id);
            entries_added += 1;
            take(distinct_id(id, &mut last), pairs);
        }
    }
    let (_length, last_id) = (input.length()?, read_id(input)?);
    if last.is_some_and(|last| last.id > last_id) {
        return Err(DAMAGED);
    }
    let mut image = Image { entries_added, last_id, ..Image::default() };
    if edition >= Edition::Counters {
        let _first_id = read_id(input)?;
        image.max_deleted_id = read_id(input)?;
        image.entries_added = image.entries_added.max(input.length()?);
    }
    if i64::try_from(image.entries_added).is_err() {
        return Err(DAMAGED);
    }
    image.groups = input.sequence(|input| read_group(input, edition, &image, first_id))?;
    Ok(image)
}

fn read_node<R: Read>(input: &mut Input<R>) -> Parsed<Vec<Entry>> {
    let base = Id::from_bytes(&input.string()?).ok_or(DAMAGED)?;
    let packed = input.string()?;
    let mut elements = Elements::new(Packing::Listpack, &packed)?;
    let (_live, _deleted) = (elements.integer()?, elements.integer()?);
    let mut shared_fields = Vec::new();
    for _ in 0..elements.integer()? {
        input.spend(0)?;
        shared_fields.push(elements.element()?);
    }
    let _end_of_fields = elements.element()?;

    let mut entries = Vec::new();
    while !elements.is_empty() {
        let flags = elements.integer()?;
        let ms = base.ms.wrapping_add_signed(elements.integer()?);
        let seq = base.seq.wrapping_add_signed(elements.integer()?);
        let shared = (flags & SAME_FIELDS != 0).then_some(&shared_fields[..]);
        let pairs = read_pairs(input, &mut elements, shared)?;
        let _element_count = elements.element()?;
        if flags & DELETED == 0 {
            entries.push((Id { ms, seq }, pairs));
        }
    }
    Ok(entries)
}

fn read_pairs<R: Read>(
    input: &mut Input<R>,
    elements: &mut Elements,
    shared_fields: Option<&[Element]>,
) -> Parsed<Vec<Vec<u8>>> {
    let count = match shared_fields {
        Some(fields) => fields.len(),
        None => elements.integer()?.try_into().or(Err(DAMAGED))?,
    };
    let mut pairs = Vec::new();
    for at in 0..count {
        let field = shared_fields.map_or_else(|| elements.element(), |fields| Ok(fields[at]))?;
        pairs.extend([input.own(field)?, input.own(elements.element()?)?]);
    }
    if pairs.is_empty() { Err(DAMAGED) } else { Ok(pairs) }
}

fn read_group<R: Read>(
    input: &mut Input<R>,
    edition: Edition,
    stream: &Image,
    first_id: Option<Id>,
) -> Parsed<GroupImage> {
    let (name, last_id) = (input.string()?, read_id(input)?);
    let entries_read = match edition {
        Edition::First => estimate_entries_read(stream, first_id, last_id),
        _ => Some(input.length()?).filter(|&count| i64::try_from(count).is_ok()),
    };
    let mut unowned: BTreeMap<Id, VecDeque<(u64, u64)>> = BTreeMap::new();
    for _ in 0..input.length()? {
        let id = read_raw_id(input)?;
        unowned.entry(id).or_default().push_back((read_time(input)?.unwrap_or(0), input.length()?));
    }

    let mut pending = Vec::new();
    let mut read_owned = |input: &mut Input<R>, name: &[u8]| {
        let count = input.length()?;
        for _ in 0..count {
            let id = read_raw_id(input)?;
            let (delivered_ms, deliveries) =
                unowned.get_mut(&id).and_then(VecDeque::pop_front).ok_or(DAMAGED)?;
            let consumer = input.own(Element::Bytes(name))?;
            pending.push(PendingImage { id, consumer, delivered_ms, deliveries });
        }
        Parsed::Ok(count)
    };
    let mut consumers = input.sequence(|input| {
        let (name, seen_ms) = (input.string()?, read_time(input)?.unwrap_or(0));
        let active_ms =
            if edition >= Edition::ActiveTimes { read_time(input)? } else { Some(seen_ms) };
        read_owned(input, &name)?;
        Ok(ConsumerImage { name, seen_ms, active_ms })
    })?;
    // Here every pending entry has a consumer, so the released ones go to that with the empty name.
    if edition >= Edition::Releases
        && read_owned(input, b"")? > 0
        && consumers.iter().all(|consumer| !consumer.name.is_empty())
    {
        consumers.insert(0, ConsumerImage { name: Vec::new(), seen_ms: 0, active_ms: None });
    }
    if !unowned.values().all(VecDeque::is_empty) {
        return Err(DAMAGED);
    }
    pending.sort_by_key(|pending| pending.id);
    Ok(GroupImage { name, last_id, entries_read, consumers, pending })
}

/// The first edition did not count, so only a group at either end of the stream can be placed.
fn estimate_entries_read(stream: &Image, first_id: Option<Id>, last_read: Id) -> Option<u64> {
    match first_id {
        None => Some(0),
        Some(_) if last_read == stream.last_id => Some(stream.entries_added),
        Some(first) => (last_read <= first).then_some(u64::from(last_read == first)),
    }
}

fn read_time<R: Read>(input: &mut Input<R>) -> Parsed<Option<u64>> {
    Ok(input.time_ms()?.try_into().ok())
}

fn read_id<R: Read>(input: &mut Input<R>) -> Parsed<Id> {
    Ok(Id { ms: input.length()?, seq: input.length()? })
}

fn read_raw_id<R: Read>(input: &mut Input<R>) -> Parsed<Id> {
    Id::from_bytes(&input.array::<16>()?).ok_or(DAMAGED)
}

/// Writes the edition of Redis 7.0 if that loses nothing. Returns the edition written.
pub fn write(stream: &Image, output: &mut Output) -> Edition {
    let mut consumers = stream.groups.iter().flat_map(|group| &group.consumers);
    let has_active_times = consumers.any(|consumer| consumer.active_ms != Some(consumer.seen_ms));
    let edition = if has_active_times { Edition::ActiveTimes } else { Edition::Counters };

    output.sequence(&nodes(&stream.entries), |output, node| write_node(node, output));
    output.length(stream.entries.len() as u64);
    write_id(stream.last_id, output);
    write_id(stream.entries.first().map_or(Id::default(), |(id, _)| *id), output);
    write_id(stream.max_deleted_id, output);
    output.length(stream.entries_added);
    output.sequence(&stream.groups, |output, group| write_group(group, edition, output));
    edition
}

/// Cuts the entries into nodes of the size that Redis makes.
fn nodes(mut entries: &[Entry]) -> Vec<&[Entry]> {
    let mut nodes = Vec::new();
    while !entries.is_empty() {
        let mut bytes = 0;
        let fitting = entries.iter().take(NODE_ENTRIES).take_while(|(_, pairs)| {
            bytes += pairs.iter().map(Vec::len).sum::<usize>();
            bytes <= NODE_BYTES
        });
        nodes.extend(entries.split_off(..fitting.count().max(1)));
    }
    nodes
}

fn write_node(entries: &[Entry], output: &mut Output) {
    let (base, first_pairs) = &entries[0];
    let shared_fields = || first_pairs.iter().step_by(2);
    let mut node = Listpack::default();
    node.integer(entries.len() as i64);
    node.integer(0);
    node.integer(shared_fields().len() as i64);
    shared_fields().for_each(|field| node.string(field));
    node.integer(0);

    for (id, pairs) in entries {
        let has_same_fields = pairs.iter().step_by(2).eq(shared_fields());
        let fields = pairs.len() as i64 / 2;
        node.integer(if has_same_fields { SAME_FIELDS } else { 0 });
        node.integer(id.ms.wrapping_sub(base.ms) as i64);
        node.integer(id.seq.wrapping_sub(base.seq) as i64);
        if has_same_fields {
            pairs.iter().skip(1).step_by(2).for_each(|value| node.string(value));
            node.integer(3 + fields);
        } else {
            node.integer(fields);
            pairs.iter().for_each(|word| node.string(word));
            node.integer(4 + 2 * fields);
        }
    }
    output.string(&base.to_bytes());
    output.string(&node.finish());
}

fn write_group(group: &GroupImage, edition: Edition, output: &mut Output) {
    output.string(&group.name);
    write_id(group.last_id, output);
    output.length(group.entries_read.unwrap_or(NONE));
    let mut owned: BTreeMap<&[u8], Vec<Id>> = BTreeMap::new();
    output.sequence(&group.pending, |output, pending| {
        output.raw(&pending.id.to_bytes());
        output.time_ms(pending.delivered_ms);
        output.length(pending.deliveries);
    });
    for pending in &group.pending {
        owned.entry(&pending.consumer).or_default().push(pending.id);
    }
    output.sequence(&group.consumers, |output, consumer| {
        output.string(&consumer.name);
        output.time_ms(consumer.seen_ms);
        if edition >= Edition::ActiveTimes {
            output.time_ms(consumer.active_ms.unwrap_or(NONE));
        }
        let ids = owned.remove(&consumer.name[..]).unwrap_or_default();
        output.sequence(&ids, |output, id| output.raw(&id.to_bytes()));
    });
}

fn write_id(id: Id, output: &mut Output) {
    output.length(id.ms);
    output.length(id.seq);
}
