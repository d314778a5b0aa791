//! JSON.SET, JSON.MSET, JSON.DEL and JSON.CLEAR.

use std::collections::BTreeMap;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Kind;
use causeway_store::value::json::{CellName, Document, Json};
use smallvec::SmallVec;

use super::Path;
use super::arguments::{self, NO_KEY, document, path_or_root};
use super::editor::{Editor, Growth, keep_outermost};
use super::path::Ending;
use crate::Writer;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Always,
    IfAbsent,
    IfPresent,
}

/// Where a value is to be put.
pub enum Place {
    Root,
    Node { name: CellName, rank: u64, depth: usize },
}

pub type Places = SmallVec<[Place; 1]>;

pub fn set(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path, text) =
        (args.word()?, arguments::path(&mut args)?, arguments::text(&mut args)?);
    let mut condition = Condition::Always;
    while !args.is_empty() {
        let conditions = [("NX", Condition::IfAbsent), ("XX", Condition::IfPresent)];
        match args.choice(&conditions) {
            Some(chosen) if condition == Condition::Always => condition = chosen,
            None if args.flag("FORMAT") => arguments::input_format(&mut args)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let (document, value) = (document(writer.view(), key)?, arguments::value(text)?);
    let places = places(document, &path, condition)?;
    check(writer, &places, &value, &mut document.map(Growth::of).unwrap_or_default())?;
    if put(writer, key, &places, &value, Event::JsonSet) {
        reply.ok()
    } else {
        reply.nil()
    }
    Ok(())
}

pub fn mset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (mut writes, mut growths) = (Vec::new(), BTreeMap::new());
    while let Some(key) = args.optional() {
        let (document, path) = (document(writer.view(), key)?, arguments::path(&mut args)?);
        let places = places(document, &path, Condition::Always)?;
        let value = arguments::value(arguments::text(&mut args)?)?;
        let is_repeat = growths.contains_key(key);
        let growth = growths.entry(key).or_insert(document.map(Growth::of).unwrap_or_default());
        check(writer, &places, &value, growth)?;
        writes.push((key, path, (!is_repeat).then_some(places), value));
    }
    for (key, path, found, value) in writes {
        // An earlier write to the same key may have changed what the path matches. If it can then
        // no longer be written, it matches nothing.
        let places =
            found.unwrap_or_else(|| find_again(writer, key, &path, &value).unwrap_or_default());
        put(writer, key, &places, &value, Event::JsonMset);
    }
    reply.ok();
    Ok(())
}

fn find_again(writer: &Writer, key: &[u8], path: &Path, value: &Json) -> Result<Places> {
    let document = document(writer.view(), key)?;
    let places = places(document, path, Condition::Always)?;
    check(writer, &places, value, &mut document.map(Growth::of).unwrap_or_default())?;
    Ok(places)
}

fn places(document: Option<&Document>, path: &Path, condition: Condition) -> Result<Places> {
    let root_if = |is_allowed: bool| Ok(is_allowed.then_some(Place::Root).into_iter().collect());
    let document = match document {
        Some(_) if path.is_root() => return root_if(condition != Condition::IfAbsent),
        Some(document) => document,
        None if condition == Condition::IfPresent => return root_if(false),
        None => return new_places(None, path),
    };
    let mut matches = path.matches(document)?;
    match condition {
        Condition::IfAbsent if matches.is_empty() => new_places(Some(document), path),
        Condition::IfAbsent => path.ending(document).map(|_| Places::new()),
        Condition::Always if matches.is_empty() => new_places(Some(document), path),
        _ => {
            keep_outermost(&mut matches);
            Ok(matches.into_iter().map(|it| Place::at(it.name, it.rank, it.depth)).collect())
        }
    }
}

/// Returns where a path that matches nothing adds a value: as the document, or as a field.
pub fn new_places(document: Option<&Document>, path: &Path) -> Result<Places> {
    match document.map(|document| path.ending(document)).transpose()? {
        None if path.is_root() => Ok(Places::from_buf([Place::Root])),
        None => Err(Error::fixed("ERR new objects must be created at the root")),
        Some(Ending::Index) => Err(Error::fixed("ERR array index out of range")),
        Some(Ending::Field(parents, key)) => {
            let objects = parents.iter().filter(|parent| parent.node.is_object());
            Ok(objects
                .map(|it| Place::at(it.name_of(&key), it.node.next_rank(), it.depth + 1))
                .collect())
        }
    }
}

impl Place {
    pub fn at(name: CellName, rank: u64, depth: usize) -> Self {
        if depth == 0 { Self::Root } else { Self::Node { name, rank, depth } }
    }

    pub fn put(&self, editor: &mut Editor, text: &[u8]) {
        match self {
            Self::Root => editor.set_document(text),
            Self::Node { name, rank, .. } => editor.set(name, *rank, text),
        }
    }
}

pub fn check(writer: &Writer, places: &[Place], value: &Json, growth: &mut Growth) -> Result {
    places.iter().try_for_each(|place| match place {
        Place::Root => {
            *growth = Growth::default();
            writer.require(Kind::Json).and_then(|()| growth.add(0, 0, value))
        }
        Place::Node { name, depth, .. } => growth.add(name.len(), *depth, value),
    })
}

/// Returns whether there was any place.
pub fn put(writer: &mut Writer, key: &[u8], places: &[Place], value: &Json, event: Event) -> bool {
    let mut editor = Editor::new(writer, key);
    places.iter().for_each(|place| place.put(&mut editor, &value.text));
    editor.finish(event)
}

pub fn del(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let document = document(writer.view(), key)?;
    if path.is_root() {
        let existed = writer.delete(key);
        if existed {
            writer.notify(key, Event::JsonDel);
        }
        reply.flag(existed);
        return Ok(());
    }
    let mut matches = document.map(|it| path.matches(it)).transpose()?.unwrap_or_default();
    matches.retain(|found| found.depth > 0);
    keep_outermost(&mut matches);
    let names = Vec::from_iter(matches.into_iter().map(|found| found.name));
    let mut editor = Editor::new(writer, key);
    editor.remove(&names);
    editor.finish(Event::JsonDel);
    reply.count(names.len());
    Ok(())
}

/// A container stays, so that what others add to it meanwhile has a place.
pub fn clear(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let mut matches = path.matches(document(writer.view(), key)?.ok_or(NO_KEY)?)?;
    matches.retain(|it| {
        !it.node.is_empty() || it.node.number().is_some_and(|it| it.to_float() != 0.0)
    });
    keep_outermost(&mut matches);
    let (count, mut children, mut numbers) = (matches.len(), Vec::new(), Vec::new());
    for found in matches {
        children.extend(found.node.children().map(|child| found.name_of(&child.step)));
        numbers.extend(found.node.number().map(|_| (found.name, found.rank)));
    }
    let mut editor = Editor::new(writer, key);
    editor.remove(&children);
    numbers.iter().for_each(|(name, rank)| editor.set(name, *rank, b"0"));
    editor.finish(Event::JsonClear);
    reply.count(count);
    Ok(())
}
