//! The values that have no union, so that one side wins whole.

use causeway_resp::Result;
use causeway_store::Cell;
use causeway_store::sketches::count_min::{CountMin, Dimensions};
use causeway_store::value::Sketch;
use causeway_store::value::json::Document;
use causeway_store::value::list::End;

use super::merger::{Merger, quote, quote_all};
use crate::json::{self, Numbers};
use crate::list;

/// What came of a value. This decides the key's deadline.
pub enum Outcome {
    /// The key holds what both sides have.
    Joined,
    /// The key's value won.
    Kept,
    /// The payload won, and has been written.
    Swapped,
    /// The payload won, and the key must be made anew.
    MustReplace,
}

pub fn add_string(merger: &mut Merger, text: &[u8]) -> Result<Outcome> {
    add_cell(merger, Cell::TEXT, text, quote)
}

/// A sum would count twice what both sides have counted, and grow with every run.
pub fn add_counts(merger: &mut Merger, content: &[u8]) -> Result<Outcome> {
    add_cell(merger, Sketch::CELL, content, |content| {
        let CountMin { total, dimensions: Dimensions { width, depth }, .. } = CountMin::of(content);
        format!("a count of {total} at width {width} and depth {depth}")
    })
}

fn add_cell(
    merger: &mut Merger,
    cell: Cell,
    content: &[u8],
    describe: fn(&[u8]) -> String,
) -> Result<Outcome> {
    let held = match merger.entry().and_then(|entry| entry.cell(cell)) {
        Some(held) if *held == *content => return Ok(Outcome::Joined),
        held => held.map(|held| describe(&held)),
    };
    if held.is_some_and(|held| !merger.clash("value", held, describe(content))) {
        return Ok(Outcome::Kept);
    }
    merger.swap(cell, content).map(|()| Outcome::Swapped)
}

pub fn add_list(merger: &mut Merger, items: &[Vec<u8>]) -> Result<Outcome> {
    let given = || items.iter().map(Vec::as_slice);
    let held = match merger.view().list(merger.key)? {
        Some(held) if held.iter().eq(given()) => return Ok(Outcome::Joined),
        held => held.map(|held| quote_all(held.iter())),
    };
    if let Some(held) = held {
        return Ok(replace_or_keep(merger, held, quote_all(given())));
    }
    merger.write(|writer, key| list::push_at(writer, key, End::Right, items).map(drop))?;
    Ok(Outcome::Swapped)
}

pub fn add_document(merger: &mut Merger, text: &[u8]) -> Result<Outcome> {
    let cells = json::cells_from_text(merger.writer, text)?;
    let Some(held) = merger.view().json(merger.key)?.map(Document::root) else {
        merger.write(|writer, key| {
            writer.replace(key, cells, None);
            Ok(())
        })?;
        return Ok(Outcome::Swapped);
    };
    let mut given = None;
    cells.for_each(|_, content| given = Document::from_content(content));
    if given.is_some_and(|given| json::are_equal(held, given.root(), Numbers::ByTypeAndValue)) {
        return Ok(Outcome::Joined);
    }
    let held = quote(&held.text());
    Ok(replace_or_keep(merger, held, quote(text)))
}

fn replace_or_keep(merger: &mut Merger, held: String, given: String) -> Outcome {
    if merger.clash("value", held, given) { Outcome::MustReplace } else { Outcome::Kept }
}
