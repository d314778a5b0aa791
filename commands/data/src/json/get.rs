//! JSON.GET, JSON.MGET and JSON.RESP.

use std::collections::BTreeSet;

use causeway_resp::{Args, Reply, Result};
use causeway_store::value::json::{Document, escape};
use smallvec::SmallVec;

use super::Path;
use super::arguments::{self, document, no_such_path, path_or_root, text};
use super::print::{self, Format, Layout, Printer};
use crate::View;

pub fn get(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let (mut paths, mut layout) = (SmallVec::<[&str; 2]>::new(), Layout::default());
    let mut format = Format::Text;
    while !args.is_empty() {
        if args.flag("INDENT") {
            layout.indent = text(&mut args)?;
        } else if args.flag("NEWLINE") {
            layout.newline = text(&mut args)?;
        } else if args.flag("SPACE") {
            layout.space = text(&mut args)?;
        } else if args.flag("FORMAT") {
            if !reply.is_resp3() && paths.is_empty() {
                return Err(Format::NEEDS_RESP3);
            }
            format = Format::named(text(&mut args)?, "STRING")?;
        } else if !args.flag("NOESCAPE") {
            paths.push(text(&mut args)?);
        }
    }
    paths.extend(paths.is_empty().then_some("."));
    match (document(view, key)?, &paths[..]) {
        (None, _) => reply.nil(),
        (Some(document), paths) if reply.is_resp3() && format != Format::Text => {
            reply.array(paths.len());
            for path in paths.iter().map(|path| Path::new(path)) {
                let nodes = path.is_well_formed().then(|| path.select(document)).transpose()?;
                reply.array(nodes.as_ref().map_or(0, SmallVec::len));
                nodes.iter().flatten().try_for_each(|node| format.write(*node, layout, reply))?;
            }
        }
        (Some(document), [path]) => get_one(document, &Path::new(path), layout, reply)?,
        (Some(document), paths) => get_several(document, paths, layout, reply)?,
    }
    Ok(())
}

fn get_one(document: &Document, path: &Path, layout: Layout, reply: &mut Reply) -> Result {
    let nodes = path.select(document)?;
    match nodes.first() {
        _ if !path.is_legacy() => Printer::bulk(layout, reply, |printer| printer.values(&nodes)),
        Some(first) => print::as_text(*first, layout, reply),
        None => Err(no_such_path(&path.spelled)),
    }
}

/// Writes an object with a field for each path that is well formed. One JSONPath among the paths
/// makes them all count as such.
fn get_several(document: &Document, paths: &[&str], layout: Layout, reply: &mut Reply) -> Result {
    let is_legacy = paths.iter().all(|path| Path::new(path).is_legacy());
    let mut seen = BTreeSet::new();
    let paths = paths.iter().filter(|path| seen.insert(**path)).map(|path| Path::new(path));
    Printer::bulk(layout, reply, |printer| {
        printer.container(true, paths.filter(Path::is_well_formed), |printer, path| {
            let (nodes, mut key) = (path.select(document)?, Vec::new());
            escape(path.original.as_bytes(), &mut key);
            printer.key(&key);
            match nodes.first() {
                _ if !is_legacy => printer.values(&nodes),
                Some(first) => printer.value(*first),
                None => Err(no_such_path(path.original)),
            }
        })
    })
}

pub fn mget(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let keys = args.take(args.len() - 1)?;
    let path = arguments::path(&mut args)?;
    reply.array(keys.len());
    for key in keys {
        let document = view.json(key).ok().flatten().filter(|_| path.is_well_formed());
        let nodes = document.map(|document| path.select(document)).transpose()?;
        match nodes.as_deref() {
            Some(nodes) if !path.is_legacy() => {
                Printer::bulk(Layout::default(), reply, |printer| printer.values(nodes))?
            }
            Some([first, ..]) => print::as_text(*first, Layout::default(), reply)?,
            _ => reply.nil(),
        }
    }
    Ok(())
}

pub fn resp(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, path_or_root(&mut args)?);
    let Some(document) = document(view, key)? else {
        reply.nil();
        return Ok(());
    };
    let nodes = path.select(document)?;
    if path.is_legacy() {
        return print::as_resp(*nodes.first().ok_or_else(|| no_such_path(&path.spelled))?, reply);
    }
    reply.array(nodes.len());
    nodes.into_iter().try_for_each(|node| print::as_resp(node, reply))
}
