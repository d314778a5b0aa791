//! The commands that change arrays. An element is named by a position, as in a list.

use causeway_polog::Stamp;
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::json::{CellName, Json, Node, Step};
use causeway_store::value::list::{End, position};

use super::Path;
use super::arguments::{self, path_or_root};
use super::editor::{Editor, Targets, reply_counts};
use super::path::Match;
use super::print::{Format, Layout};
use crate::Writer;

const NO_ARRAY: &str = "not an array";

pub fn arrappend(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, arguments::path(&mut args)?);
    insert(writer, key, &path, None, &values(args)?, reply)
}

pub fn arrinsert(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, arguments::path(&mut args)?);
    let index = arguments::integer(&mut args)?;
    insert(writer, key, &path, Some(index), &values(args)?, reply)
}

fn values(mut args: Args) -> Result<Vec<Json>> {
    args.rest().iter().map(|word| arguments::value(arguments::as_text(word)?)).collect()
}

/// Without an index, the values go to the end.
fn insert(
    writer: &mut Writer,
    key: &[u8],
    path: &Path,
    index: Option<i64>,
    values: &[Json],
    reply: &mut Reply,
) -> Result {
    let plan = {
        let shown = if index.is_some() { &path.spelled } else { path.original };
        let mut targets = Targets::find(writer.view(), key, path, |node| node.is_array())?
            .or_legacy(path, shown, NO_ARRAY)?;
        let mut growth = std::mem::take(&mut targets.growth);
        targets.plan(|array, earlier: Option<&(usize, usize)>| {
            let len = earlier.map_or_else(|| array.node.len(), |(_, new_len)| *new_len);
            let index = index.map_or(len as i64, |it| if it < 0 { it + len as i64 } else { it });
            let index = usize::try_from(index).ok().filter(|&index| index <= len);
            values.iter().try_for_each(|it| growth.add(array.name.len(), array.depth + 1, it))?;
            Ok((index.ok_or(Error::fixed("ERR index out of bounds"))?, len + values.len()))
        })?
    };
    let mut editor = Editor::new(writer, key);
    for (array, (index, _)) in plan.iter().flatten() {
        let first = editor.writer().next_stamp();
        let names =
            editor.find(array, 0).map(|array| new_names(&array, *index, first, values.len()));
        names.iter().flatten().zip(values).for_each(|(name, it)| editor.set(name, 0, &it.text));
    }
    editor.finish(if index.is_some() { Event::JsonArrinsert } else { Event::JsonArrappend });
    reply_counts(path, plan.iter().map(|it| it.as_ref().map(|(_, (_, len))| *len)), reply);
    Ok(())
}

/// Names `count` new elements before `index`. Their positions differ only in the index of the
/// stamp, so nothing concurrent can come between them.
fn new_names(array: &Match, index: usize, first: Stamp, count: usize) -> Vec<CellName> {
    let position_at = |index: usize| array.node.element(index).map(|it| it.step.name);
    let (before, after) = (index.checked_sub(1).and_then(position_at), position_at(index));
    let stamps = (first.index..=u32::MAX).take(count).map(|index| Stamp { index, ..first });
    let mut positions = Vec::from_iter(stamps.map(|stamp| match (&before, after.as_deref()) {
        (before, None) => position::pushed(End::Right, before.as_deref(), stamp),
        (None, after) => position::pushed(End::Left, after, stamp),
        (Some(before), after) => position::beside(before, End::Right, after, stamp),
    }));
    positions.sort_unstable();
    positions.into_iter().map(|position| array.name_of(&Step::element(position))).collect()
}

pub fn arrpop(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, mut format) = (args.word()?, Format::Text);
    if args.len() > 1 && args.flag("FORMAT") {
        format = Format::named(arguments::text(&mut args)?, "STRINGS")?;
        reply.is_resp3().then_some(()).ok_or(Format::NEEDS_RESP3)?;
    }
    let (path, index) = (path_or_root(&mut args)?, arguments::integer(&mut args).unwrap_or(-1));
    if path.is_legacy() && format != Format::Text {
        return Err(Error::fixed("Legacy paths are supported only with FORMAT STRINGS"));
    }
    let names = {
        let plan = Targets::find(writer.view(), key, &path, |node| node.is_array())?
            .or_legacy(&path, &path.spelled, NO_ARRAY)?
            .plan(|array, earlier: Option<&(usize, _)>| {
                let pops = earlier.map_or(0, |(pops, _)| pops + 1);
                let popped = popped_index(index, array.node.len(), pops);
                let element = popped.and_then(|index| array.node.element(index));
                Ok((pops, element.map(|it| (array.name_of(&it.step), it.node))))
            })?;
        let popped = Vec::from_iter(plan.into_iter().map(|it| it.and_then(|(_, (_, it))| it)));
        let nodes = Vec::from_iter(popped.iter().map(|it| it.as_ref().map(|(_, node)| *node)));
        reply.bounded(|reply| reply_popped(&path, &nodes, format, reply))?;
        Vec::from_iter(popped.into_iter().flatten().map(|(name, _)| name))
    };
    let mut editor = Editor::new(writer, key);
    editor.remove(&names);
    if path.is_legacy() {
        editor.touch();
    }
    editor.finish(Event::JsonArrpop);
    Ok(())
}

/// Returns which of `len` elements is popped at `index`, after so many `pops` at the same index.
fn popped_index(index: i64, len: usize, pops: usize) -> Option<usize> {
    let first = nearest_index(index, len);
    (pops < len).then(|| match index {
        0.. if first + pops < len => first + pops,
        0.. => len - 1 - pops,
        _ => first.checked_sub(pops).unwrap_or(pops),
    })
}

fn reply_popped(path: &Path, nodes: &[Option<Node>], format: Format, reply: &mut Reply) -> Result {
    let skipped = if path.is_legacy() { nodes.len().saturating_sub(1) } else { 0 };
    if !path.is_legacy() {
        reply.array(nodes.len());
    }
    for node in &nodes[skipped..] {
        match node {
            Some(node) => format.write(*node, Layout::default(), reply)?,
            None => reply.nil(),
        }
    }
    Ok(())
}

pub fn arrtrim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, arguments::path(&mut args)?);
    let (start, stop) = (arguments::integer(&mut args)?, arguments::integer(&mut args)?);
    let mut names = Vec::new();
    let plan = Targets::find(writer.view(), key, &path, |node| node.is_array())?
        .or_legacy(&path, &path.spelled, NO_ARRAY)?
        .plan(|array, earlier: Option<&(usize, usize)>| {
            let (offset, len) = earlier.copied().unwrap_or_else(|| (0, array.node.len()));
            let first = if start >= len as i64 { len } else { nearest_index(start, len) };
            let end = (nearest_index(stop, len) + 1).clamp(first, len);
            for cut in [0..first, end..len] {
                let elements = array.node.children_from(offset + cut.start).take(cut.len());
                names.extend(elements.map(|element| array.name_of(&element.step)));
            }
            Ok((offset + first, end - first))
        })?;
    let mut editor = Editor::new(writer, key);
    editor.remove(&names);
    if plan.iter().any(Option::is_some) {
        editor.touch();
    }
    editor.finish(Event::JsonArrtrim);
    reply_counts(&path, plan.iter().map(|it| it.as_ref().map(|(_, (_, len))| *len)), reply);
    Ok(())
}

/// A negative index counts from the end. One beyond an end stands for the element at that end.
fn nearest_index(index: i64, len: usize) -> usize {
    match usize::try_from(index) {
        Ok(index) => index.min(len.saturating_sub(1)),
        Err(_) => len.saturating_sub(index.unsigned_abs() as usize),
    }
}
