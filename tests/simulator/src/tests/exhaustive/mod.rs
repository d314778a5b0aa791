//! Every short history of one key from three members, against the model.
//!
//! A [history](histories) is a stable start and a few messages, with every choice of kind, origin,
//! level, causal order and stamp order. Each is [played](schedules) on a store in every order of
//! delivery, with every choice of what is stable in between.
//!
//! To add a kind of operation, add a line to [`kinds`].

mod documents;
mod histories;
mod schedules;
mod sketches;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use causeway_polog::{Action, Change, Reach, Stamp};
use causeway_store::sketches::{bloom, count_min};
use causeway_store::value::list::{End, position};
use causeway_store::value::{Filter, Sketch};
use causeway_store::{Cell, Delta, Space};

use self::histories::{History, Kind};
use self::schedules::Pause;
use self::sketches::{
    add_to_filter, content_after, count, dimensions, filter, load_chunk, parameters, to_filter,
    to_sketch,
};
use crate::issuing::{fill, removal};

/// This many histories share a dataset, which then stays in the processor's cache.
const KEYS_PER_DATASET: usize = 128;

const STRINGS: u8 = 1;
const HASHES: u8 = 2;
const FIELD_DEADLINES: u8 = 4;
const LISTS: u8 = 8;
const FILTERS: u8 = 16;
const SKETCHES: u8 = 32;
const DOCUMENTS: u8 = 128;
const ALL: u8 = u8::MAX;

const FIELD: Cell = Cell { space: Space::Field, name: b"f" };
const OTHER_FIELD: Cell = Cell { space: Space::Field, name: b"g" };
const FIELD_DEADLINE: Cell = Cell { space: Space::FieldDeadline, name: b"f" };
const CUT: Action = Action::Delete(Reach::Earlier);

/// Each kind, with the families in which it interacts with others. Contents and deadlines differ
/// from message to message, so that the result shows which one won.
#[rustfmt::skip]
fn kinds() -> Vec<(u8, Kind)> {
    use Action::{Delete, Expire, Flush, Put, Write};
    use Change::{Edit, Remove, Revoke, Set};
    let kind = |families, name, actions| (families, Kind { name, actions });
    vec![
        kind(ALL, "DEL", |_| vec![CUT]),
        kind(ALL, "DEL of what was seen", |_| vec![Delete(Reach::Seen)]),
        kind(STRINGS | HASHES, "remove-wins DEL", |_| vec![Delete(Reach::Concurrent)]),
        kind(ALL, "FLUSHDB", |_| vec![Flush]),
        kind(STRINGS | HASHES | DOCUMENTS, "EXPIRE", |at| vec![Expire(Some(deadline_ms(at)))]),
        kind(STRINGS, "PERSIST", |_| vec![Expire(None)]),
        kind(STRINGS | DOCUMENTS, "SET", |at| vec![Put { text: text(at), deadline_ms: None }]),
        kind(STRINGS, "SET EX", |at| vec![Put { text: text(at), deadline_ms: Some(deadline_ms(at)) }]),
        kind(STRINGS, "INCR", |_| vec![Write(Cell::TEXT, Edit(Delta::Add(1)))]),
        kind(STRINGS | LISTS, "APPEND", |at| vec![Write(Cell::TEXT, Edit(Delta::Append(text(at))))]),
        kind(STRINGS, "RESTORE-MERGE of a string", |at| vec![Delete(Reach::Seen), Write(Cell::TEXT, Edit(Delta::swap(None, text(at)))), Action::NoteDeadline(deadline_ms(at))]),
        kind(FIELD_DEADLINES, "RESTORE-MERGE of a hash", |at| vec![Delete(Reach::Seen), Write(FIELD, Edit(Delta::swap(None, text(at)))), Action::NoteFieldDeadline { field: FIELD.name, deadline_ms: deadline_ms(at) }]),
        kind(FIELD_DEADLINES, "RESTORE-MERGE over a field", |at| vec![Write(FIELD, Edit(Delta::swap(Some(b"7"), text(at))))]),
        kind(HASHES | FIELD_DEADLINES, "HSET", |at| vec![Write(FIELD, Set(text(at)))]),
        kind(HASHES | FIELD_DEADLINES, "HINCRBY", |_| vec![Write(FIELD, Edit(Delta::Add(1)))]),
        kind(HASHES | FIELD_DEADLINES, "HDEL", |_| vec![Write(FIELD, Remove)]),
        kind(HASHES, "remove-wins HDEL", |_| vec![Write(FIELD, Revoke)]),
        kind(FIELD_DEADLINES, "HEXPIRE", |at| vec![Write(FIELD_DEADLINE, Set(deadline(at)))]),
        kind(HASHES, "COPY of a hash", |at| vec![CUT, fill([(FIELD, text(at)), (OTHER_FIELD, text(at))])]),
        kind(LISTS, "RPUSH", |at| vec![Write(item(at), Set(text(at)))]),
        kind(LISTS, "LSET", |at| vec![Write(item(Stamp::default()), Set(text(at)))]),
        kind(LISTS, "LPOP", |_| vec![Write(item(Stamp::default()), Remove)]),
        kind(LISTS, "wide LTRIM", |_| vec![removal([item(Stamp::default())])]),
        kind(LISTS, "COPY of a list", |at| vec![CUT, fill([(item(Stamp::default()), text(at))])]),
        kind(FILTERS, "BF.RESERVE", |at| vec![to_filter(bloom::Edit::Create(parameters(at)))]),
        kind(FILTERS, "BF.ADD", |at| vec![add_to_filter(at)]),
        kind(FILTERS, "BF.LOADCHUNK of a header", |at| vec![CUT, to_filter(bloom::Edit::Header(filter(at).header().leak()))]),
        kind(FILTERS, "BF.LOADCHUNK", |at| vec![load_chunk(at)]),
        kind(FILTERS, "RESTORE-MERGE of a filter", |at| vec![to_filter(bloom::Edit::Unite(content_after(add_to_filter(at))))]),
        kind(FILTERS, "COPY of a filter", |at| vec![CUT, fill([(Filter::CELL, content_after(add_to_filter(at)))])]),
        kind(SKETCHES, "CMS.INITBYDIM", |at| vec![to_sketch(count_min::Edit::Create(dimensions(at)))]),
        kind(SKETCHES, "CMS.INCRBY", |at| vec![count(at)]),
        kind(SKETCHES, "CMS.MERGE that adds", |at| vec![to_sketch(count_min::Edit::Sum(content_after(count(at))))]),
        kind(SKETCHES, "CMS.MERGE", |at| vec![Write(Sketch::CELL, Set(content_after(count(at))))]),
    ].into_iter().chain(documents::kinds().into_iter().map(|it| (DOCUMENTS, it))).collect()
}

/// What the key holds before the first message, with the families that start from it.
fn starts() -> Vec<(u8, Vec<Action<'static>>)> {
    let set = |cell, content| Action::Write(cell, Change::Set(content));
    let (zero, expire) = (Stamp::default(), Action::Expire(Some(50)));
    vec![
        (DOCUMENTS, documents::start()),
        (STRINGS, vec![]),
        (STRINGS, vec![set(Cell::TEXT, b"7"), expire]),
        (HASHES, vec![set(FIELD, b"7"), expire]),
        (FIELD_DEADLINES, vec![set(FIELD, b"7"), set(FIELD_DEADLINE, deadline(zero))]),
        (LISTS, vec![set(item(zero), b"7")]),
        (FILTERS, vec![]),
        (FILTERS, vec![add_to_filter(zero), expire]),
        (SKETCHES, vec![count(zero)]),
    ]
}

/// The long run mixes the kinds of all families with every pause, and then goes on to four
/// operations within each family.
#[test]
fn every_short_history_merges_as_the_model_says() {
    let in_family = |start, kind| start & kind != 0;
    if std::env::var_os("CAUSEWAY_LONG").is_some() {
        check(3, |_, _| true, &[Pause::Settle, Pause::Nothing, Pause::Restart]);
        check(4, in_family, &[Pause::Settle]);
    } else {
        check(3, in_family, &[Pause::Settle]);
    }
}

/// Checks all histories of up to `len` messages whose kinds go with their start.
fn check(len: usize, goes_with: fn(u8, u8) -> bool, pauses: &[Pause]) {
    let mut tasks = Vec::new();
    for (families, start) in starts() {
        let chosen = kinds().into_iter().filter(|(its, _)| goes_with(families, *its));
        let chosen = Vec::from_iter(chosen.map(|(_, kind)| kind));
        History::new(&start).extend(&chosen, &mut |first| tasks.push((first, chosen.clone())));
    }
    let [next, histories, schedules] = &[0; 3].map(AtomicUsize::new);
    let work = || {
        while let Some((first, kinds)) = tasks.get(next.fetch_add(1, Ordering::Relaxed)) {
            let mut shapes = BTreeMap::<_, Vec<History>>::new();
            first.explore(len, kinds, &mut |it| {
                shapes.entry(it.shape()).or_default().push(it.clone())
            });
            for alike in shapes.values().flat_map(|alike| alike.chunks(KEYS_PER_DATASET)) {
                histories.fetch_add(alike.len(), Ordering::Relaxed);
                schedules.fetch_add(schedules::play_all(alike, pauses), Ordering::Relaxed);
            }
        }
    };
    let threads = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    println!("{histories:?} histories of up to {len} operations, in {schedules:?} schedules");
    assert!(histories.load(Ordering::Relaxed) > tasks.len().pow(2));
}

fn text(stamp: Stamp) -> &'static [u8] {
    [b"0", b"1", b"2", b"3", b"4"][stamp.time.0 as usize]
}

/// In neither the order of the stamps nor its reverse.
const DEADLINES: [[u8; 8]; 5] = [
    50u64.to_be_bytes(),
    60u64.to_be_bytes(),
    40u64.to_be_bytes(),
    70u64.to_be_bytes(),
    30u64.to_be_bytes(),
];

fn deadline(stamp: Stamp) -> &'static [u8] {
    &DEADLINES[stamp.time.0 as usize]
}

fn deadline_ms(stamp: Stamp) -> u64 {
    u64::from_be_bytes(DEADLINES[stamp.time.0 as usize])
}

/// The element that a push with this stamp adds.
fn item(stamp: Stamp) -> Cell<'static> {
    Cell::new(Space::Item, position::pushed(End::Right, None, stamp).into_vec().leak())
}
