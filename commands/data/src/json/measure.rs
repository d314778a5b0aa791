//! The commands that tell something about the values at a path.
//!
//! RedisJSON's answers for an absent key, an absent value and a value of the wrong type differ from
//! one command to the next, and clients depend on them.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::json::{Document, Node, unescape};

use super::Path;
use super::arguments::{
    self, NO_KEY, document, no_such_path, no_such_path_or, path_or_root, wrong_type_of,
};
use super::equality::{Numbers, are_equal};
use crate::View;

pub fn type_of(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let document = document(view, key)?;
    if reply.is_resp3() {
        reply.array(1);
    }
    let name = |node: Node| node.of_type().name();
    match document {
        Some(document) if !path.is_legacy() => {
            reply.bulks(path.select(document)?.into_iter().map(name))
        }
        _ => reply.bulk_or_nil(first_if_any(document, &path)?.map(name)),
    }
    Ok(())
}

pub fn strlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let len = |node: Node| node.string().map(|string| string.len() as i64);
    match document(view, key)? {
        document if !path.is_legacy() => return each(document.ok_or(NO_KEY)?, &path, len, reply),
        Some(document) => {
            let node = first(document, &path)?;
            reply.integer(len(node).ok_or_else(|| wrong_type_of("string", node))?);
        }
        None => reply.nil(),
    }
    Ok(())
}

pub fn arrlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let len = |node: Node| node.is_array().then(|| node.len() as i64);
    match document(view, key)? {
        document if !path.is_legacy() => return each(document.ok_or(NO_KEY)?, &path, len, reply),
        Some(document) => {
            let node =
                *path.select(document)?.first().ok_or_else(|| no_such_path(path.original))?;
            reply.integer(len(node).ok_or_else(|| no_such_path_or(path.original, "not an array"))?);
        }
        None => reply.nil(),
    }
    Ok(())
}

pub fn objlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let (document, len) =
        (document(view, key)?, |it: Node| it.is_object().then(|| it.len() as i64));
    if !path.is_legacy() {
        let document = document.ok_or_else(|| no_such_path_or(&path.spelled, "not an object"))?;
        return each(document, &path, len, reply);
    }
    match first_if_any(document, &path)? {
        Some(node) => reply.integer(len(node).ok_or_else(|| wrong_type_of("object", node))?),
        None => reply.nil(),
    }
    Ok(())
}

pub fn objkeys(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let document = document(view, key)?;
    if path.is_legacy() {
        return match first_if_any(document, &path)? {
            Some(node) if !node.is_object() => Err(no_such_path_or(&path.spelled, "not an object")),
            node => keys_of(node, reply),
        };
    }
    let nodes = path.select(document.ok_or(NO_KEY)?)?;
    reply.array(nodes.len());
    nodes.into_iter().try_for_each(|node| keys_of(node.is_object().then_some(node), reply))
}

fn keys_of(object: Option<Node>, reply: &mut Reply) -> Result {
    match object {
        Some(object) => {
            reply.array(object.len());
            object.children().for_each(|field| reply.bulk(unescape(&field.step.name)));
        }
        None => reply.nil(),
    }
    reply.check()
}

pub fn arrindex(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path, sought) =
        (args.word()?, arguments::path(&mut args)?, arguments::text(&mut args)?);
    let mut bound = || if args.is_empty() { Ok(0) } else { arguments::integer(&mut args) };
    let (start, end) = (bound()?, bound()?);
    args.end().map_err(|_| Error::arity(&args.name()))?;
    // As a document, a large value is compared in linear time.
    let sought = Document::content(0, &arguments::operand(sought)?.text);
    let sought = Document::from_content(&sought).unwrap_or_default();
    let document = document(view, key)?.ok_or_else(|| no_such_path(path.original))?;
    let index = |node: Node| node.is_array().then(|| index_of(sought.root(), node, start, end));
    if !path.is_legacy() {
        return each(document, &path, index, reply);
    }
    let node = first(document, &path)?;
    reply.integer(index(node).ok_or_else(|| wrong_type_of("array", node))?);
    Ok(())
}

/// An `end` of zero stands for the length. Returns -1 if the value is not there.
fn index_of(sought: Node, array: Node, start: i64, end: i64) -> i64 {
    let len = array.len() as i64;
    let start = if start < 0 { len + start } else { start.min(len - 1) }.max(0);
    let end = if end <= 0 { len + end } else { end };
    let mut elements = (start..end).zip(array.children_from(start as usize));
    let found = elements.find(|(_, it)| are_equal(it.node, sought, Numbers::ByTypeAndValue));
    found.map_or(-1, |(index, _)| index)
}

pub fn debug(view: View, mut args: Args, reply: &mut Reply) -> Result {
    if args.flag("HELP") {
        reply.bulks([
            "MEMORY <key> [path] - reports memory usage",
            "HELP                - this message",
        ]);
        return Ok(());
    } else if !args.flag("MEMORY") {
        return Err(Error::fixed("ERR unknown subcommand - try `JSON.DEBUG HELP`"));
    }
    let (key, path) = (arguments::word(&mut args)?, path_or_root(&mut args)?);
    match document(view, key)? {
        Some(document) if path.is_legacy() => reply.count(first(document, &path)?.heap_bytes()),
        Some(document) => each(document, &path, |node| Some(node.heap_bytes() as i64), reply)?,
        None if path.is_legacy() => reply.count(0),
        None => reply.array(0),
    }
    Ok(())
}

/// Writes an integer or a nil for each match.
fn each(
    document: &Document,
    path: &Path,
    measure: impl Fn(Node) -> Option<i64>,
    reply: &mut Reply,
) -> Result {
    let nodes = path.select(document)?;
    reply.array(nodes.len());
    for node in nodes {
        match measure(node) {
            Some(figure) => reply.integer(figure),
            None => reply.nil(),
        }
    }
    Ok(())
}

fn first<'a>(document: &'a Document, path: &Path) -> Result<Node<'a>> {
    path.select(document)?.first().copied().ok_or_else(|| no_such_path(&path.spelled))
}

/// A malformed path matches nothing here.
fn first_if_any<'a>(document: Option<&'a Document>, path: &Path) -> Result<Option<Node<'a>>> {
    let Some(document) = document.filter(|_| path.is_well_formed()) else { return Ok(None) };
    Ok(path.select(document)?.first().copied())
}
