//! A parsed path.

use causeway_store::value::json::Step;
use smallvec::SmallVec;

use super::pattern::Pattern;

pub type Selectors = SmallVec<[Selector; 4]>;

/// A selector goes from one value to any number of others.
pub enum Selector {
    Field(Step),
    Index(i64),
    /// This holds two or more fields, or two or more indexes.
    Several(Vec<Selector>),
    Slice {
        start: i64,
        end: i64,
        step: usize,
    },
    Children,
    /// This gives the value itself, and all below it.
    Descendants,
    Filter(Condition),
}

pub enum Condition {
    Any(Vec<Condition>),
    All(Vec<Condition>),
    Exists(Term),
    Compare(Term, Comparison, Term),
    /// The pattern is `None` if it is not a regular expression.
    Matches(Term, Option<Pattern>),
    /// The pattern is in the document.
    MatchesValue(Term, Term),
}

#[derive(Clone, Copy)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// A path is a term only where it matches exactly one value.
pub enum Term {
    FromCurrent(Vec<Selector>),
    FromRoot(Vec<Selector>),
    /// This is compact JSON.
    Literal(Vec<u8>),
}
