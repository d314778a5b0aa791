//! Operations on filters and sketches, so small that a few messages fill or overflow them. Their
//! parameters alternate from message to message.

use causeway_polog::{Action, Change, Stamp};
use causeway_store::Delta;
use causeway_store::sketches::bloom::{self, Bloom, Parameters};
use causeway_store::sketches::count_min::{self, Dimensions};
use causeway_store::value::{Filter, Sketch};

use super::text;

pub fn parameters(stamp: Stamp) -> Parameters {
    let is_odd = stamp.time.0 % 2 == 1;
    Parameters { error: 0.1, capacity: 2 - u32::from(is_odd), expansion: 1, scales: !is_odd }
}

pub fn to_filter(edit: bloom::Edit) -> Action {
    Action::Write(Filter::CELL, Change::Edit(Delta::Filter(edit)))
}

pub fn add_to_filter(stamp: Stamp) -> Action<'static> {
    to_filter(bloom::Edit::Add(parameters(stamp), text(stamp)))
}

pub fn filter(stamp: Stamp) -> Bloom<'static> {
    Bloom::of(content_after(add_to_filter(stamp)))
}

pub fn load_chunk(stamp: Stamp) -> Action<'static> {
    let (cursor, bits) = filter(stamp).chunk(bloom::FIRST_CURSOR).expect("a layer");
    let (_, shape) = filter(stamp).place_chunk(cursor, bits.len()).expect("its own chunk");
    to_filter(bloom::Edit::Chunk { cursor: cursor as u32, shape, bits })
}

pub fn dimensions(stamp: Stamp) -> Dimensions {
    Dimensions { width: 1 + stamp.time.0 as u32 % 2, depth: 2 }
}

pub fn to_sketch(edit: count_min::Edit) -> Action {
    Action::Write(Sketch::CELL, Change::Edit(Delta::Sketch(edit)))
}

pub fn count(stamp: Stamp) -> Action<'static> {
    to_sketch(count_min::Edit::Count(dimensions(stamp), (3 << 29) + stamp.time.0, text(stamp)))
}

/// Returns what an edit makes of an absent cell.
pub fn content_after(action: Action) -> &'static [u8] {
    let Action::Write(_, Change::Edit(delta)) = action else { unreachable!("it is an edit") };
    let mut content = Vec::new();
    assert!(delta.apply(&mut content, false));
    content.leak()
}
