//! JSON.MERGE, which applies a patch of RFC 7396 as the sets and removals that it makes.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::json::{CellName, Node, Type};

use super::arguments::{self, document};
use super::editor::{Editor, Growth};
use super::path::Match;
use super::set::{self, Place};
use crate::Writer;

#[derive(Default)]
struct Changes {
    sets: Vec<(Place, Vec<u8>)>,
    removals: Vec<CellName>,
}

pub fn merge(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path, text) =
        (args.word()?, arguments::path(&mut args)?, arguments::text(&mut args)?);
    while !args.is_empty() {
        args.flag("FORMAT").then(|| arguments::input_format(&mut args)).ok_or(Error::SYNTAX)??;
    }
    let (document, patch) = (document(writer.view(), key)?, arguments::value(text)?);
    let mut growth = document.map(Growth::of).unwrap_or_default();
    let matches = document.map(|it| path.matches(it)).transpose()?.unwrap_or_default();
    let targets = Vec::from_iter(matches.into_iter().map(|found| (found.name, found.depth)));
    if targets.is_empty() {
        let places = set::new_places(document, &path)?;
        set::check(writer, &places, &patch, &mut growth)?;
        if set::put(writer, key, &places, &patch, Event::JsonMerge) {
            reply.ok()
        } else {
            reply.nil()
        }
        return Ok(());
    }
    targets.iter().try_for_each(|(name, depth)| growth.add(name.len(), *depth, &patch))?;
    let mut editor = Editor::new(writer, key);
    for (name, depth) in targets {
        // The patch of one target may have changed or removed another.
        let mut changes = Changes::default();
        editor.find(&name, depth).inspect(|target| changes.add(target, patch.node()));
        editor.remove(&changes.removals);
        changes.sets.iter().for_each(|(place, text)| place.put(&mut editor, text));
    }
    editor.touch();
    editor.finish(Event::JsonMerge);
    reply.ok();
    Ok(())
}

impl Changes {
    fn add(&mut self, target: &Match, patch: Node) {
        if !patch.is_object() || !target.node.is_object() {
            return self.set(Place::at(target.name.clone(), target.rank, target.depth), patch);
        }
        let (mut new_ranks, depth) = (target.node.next_rank().., target.depth + 1);
        for field in patch.children() {
            let name = target.name_of(&field.step);
            match (target.node.child(field.step), field.node.of_type()) {
                (Some(_), Type::Null) => self.removals.push(name),
                (None, Type::Null) => {}
                (Some(old), _) => self.add(&Match::new(name, depth, &old), field.node),
                (None, _) => {
                    self.set(Place::at(name, new_ranks.next().unwrap_or(0), depth), field.node)
                }
            }
        }
    }

    fn set(&mut self, place: Place, patch: Node) {
        let mut text = Vec::new();
        write_without_nulls(patch, &mut text);
        self.sets.push((place, text));
    }
}

/// Appends what a patch makes of a value that is no object.
fn write_without_nulls(patch: Node, text: &mut Vec<u8>) {
    if !patch.is_object() {
        return patch.write(text);
    }
    text.push(b'{');
    for (at, field) in patch.children().filter(|it| it.node.of_type() != Type::Null).enumerate() {
        text.extend((at > 0).then_some(b','));
        text.extend([b"\"", &field.step.name[..], b"\":"].into_iter().flatten());
        write_without_nulls(field.node, text);
    }
    text.push(b'}');
}
