//! RedisJSON's dialect of JSONPath, and its legacy paths.
//!
//! It is not RFC 9535: a filter also tests a scalar itself, `=~` matches a regular expression, an
//! index below the start names the first element, and there are no functions or negative steps.

mod parse;
mod pattern;
mod select;
mod syntax;

use std::borrow::Cow;

use causeway_resp::{Error, Result};
use causeway_store::value::json::{CellName, Child, Document, Label, Node, Step};
use smallvec::SmallVec;

use self::select::Search;
use self::syntax::{Selector, Selectors};

/// A path that may be malformed. Some commands report that late, and some never.
pub struct Path<'a> {
    pub original: &'a str,
    /// A legacy path is spelled as a JSONPath here.
    pub spelled: Cow<'a, str>,
    selectors: Result<Selectors>,
}

/// A value that a path matches, with all that a write needs to know of it.
#[derive(Clone)]
pub struct Match<'a> {
    pub name: CellName,
    pub rank: u64,
    pub label: Label,
    /// This counts the containers above it.
    pub depth: usize,
    pub node: Node<'a>,
}

pub type Matches<'a> = SmallVec<[Match<'a>; 1]>;

impl<'a> Match<'a> {
    pub fn new(name: CellName, depth: usize, found: &Child<'a>) -> Self {
        Self { name, rank: found.rank, label: found.label, depth, node: found.node }
    }

    pub fn name_of(&self, step: &Step) -> CellName {
        self.name.child(self.label, step)
    }
}

/// How a path ends that names one place at most.
pub enum Ending<'a> {
    /// It ends with a key, which is sought in these values.
    Field(Matches<'a>, Step),
    Index,
}

impl<'a> Path<'a> {
    pub fn new(original: &'a str) -> Self {
        let spelled = match original.as_bytes() {
            [b'$'] | [b'$', b'.' | b'[', ..] => original.into(),
            [b'.'] => "$".into(),
            [b'.', ..] => ["$", original].concat().into(),
            _ => Cow::from(["$.", original].concat()),
        };
        Self { original, selectors: parse::parse(&spelled), spelled }
    }

    pub fn is_legacy(&self) -> bool {
        self.original != self.spelled
    }

    pub fn is_root(&self) -> bool {
        self.spelled == "$"
    }

    pub fn is_well_formed(&self) -> bool {
        self.selectors.is_ok()
    }

    /// Returns the values that the path matches, in the order of the reply.
    pub fn select<'d>(&self, document: &'d Document) -> Result<SmallVec<[Node<'d>; 2]>> {
        let mut nodes = SmallVec::new();
        let mut search = Search::new(document.root(), None);
        search.run(self.selectors()?, &mut |_, found| nodes.push(found.node))?;
        Ok(nodes)
    }

    /// Works like [`select`](Self::select), for a write.
    pub(super) fn matches<'d>(&self, document: &'d Document) -> Result<Matches<'d>> {
        matches_of(self.selectors()?, document)
    }

    /// Fails if the path could name several places.
    pub(super) fn ending<'d>(&self, document: &'d Document) -> Result<Ending<'d>> {
        let selectors = self.selectors()?;
        let is_single = |it: &Selector| matches!(it, Selector::Field(_) | Selector::Index(_));
        match selectors.split_last().filter(|_| selectors.iter().all(is_single)) {
            Some((Selector::Field(key), above)) => {
                Ok(Ending::Field(matches_of(above, document)?, key.clone()))
            }
            Some(_) => Ok(Ending::Index),
            None => Err(Error::fixed("Err wrong static path")),
        }
    }

    fn selectors(&self) -> Result<&[Selector]> {
        self.selectors.as_deref().map_err(Error::clone)
    }
}

fn matches_of<'d>(selectors: &[Selector], document: &'d Document) -> Result<Matches<'d>> {
    let mut matches = Matches::new();
    let mut search = Search::new(document.root(), Some(document.root_name()));
    search.run(selectors, &mut |trail, found| {
        matches.extend(trail.map(|trail| Match::new(trail.name[..].into(), trail.depth, found)));
    })?;
    Ok(matches)
}
