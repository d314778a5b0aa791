//! Finds the values that a path matches, within a budget of work.
//!
//! A short path can ask for any amount of work, as `$..*..*..*` does. So a search counts *steps*,
//! each about as costly as visiting one value, and fails once it has used its budget.

use std::cmp::Ordering;

use causeway_resp::{Error, Result};
use causeway_store::value::json::{CellName, Child, MAX_DEPTH, Node};

use super::pattern::Pattern;
use super::syntax::{Comparison, Condition, Selector, Term};
use crate::json::equality::{Numbers, are_equal, compare};

const BASE_STEPS: usize = 200_000;
const STEPS_PER_DOCUMENT_BYTE: usize = 16;
/// Passing this many bytes of text counts as one step.
const BYTES_PER_STEP: usize = 32;
/// A match is kept until the command ends, and so counts for more than a visit.
const STEPS_PER_MATCH: usize = 8;
/// A search takes room on the stack for each level that it descends, also within filters.
const MAX_LEVELS: usize = MAX_DEPTH + 64;

const TOO_MUCH_WORK: Error = Error::fixed("ERR the path needs too much work on this document");

/// The place that a search has reached.
pub struct Trail {
    pub name: CellName,
    pub depth: usize,
}

type Found<'f, 'a> = &'f mut dyn FnMut(Option<&Trail>, &Child<'a>);

pub struct Search<'a> {
    root: Node<'a>,
    trail: Option<Trail>,
    steps_left: usize,
    levels: usize,
}

/// These methods follow selectors.
impl<'a> Search<'a> {
    /// The search keeps a trail only if it is given the name of the root.
    pub fn new(root: Node<'a>, name: Option<CellName>) -> Self {
        let steps_left = BASE_STEPS + STEPS_PER_DOCUMENT_BYTE * root.bytes();
        Self { root, trail: name.map(|name| Trail { name, depth: 0 }), steps_left, levels: 0 }
    }

    pub fn run(&mut self, selectors: &[Selector], found: Found<'_, 'a>) -> Result {
        self.follow(selectors, &Child::root(self.root), found)
    }

    fn follow(&mut self, selectors: &[Selector], from: &Child<'a>, found: Found<'_, 'a>) -> Result {
        if self.levels == MAX_LEVELS {
            return Err(TOO_MUCH_WORK);
        }
        self.levels += 1;
        match selectors.split_first() {
            Some((Selector::Descendants, rest)) => {
                self.follow(rest, from, found)?;
                self.apply(&Selector::Children, selectors, from, found)?;
            }
            Some((selector, rest)) => self.apply(selector, rest, from, found)?,
            None => self.report(from, found)?,
        }
        self.levels -= 1;
        Ok(())
    }

    /// Follows `rest` from each value that `selector` gives.
    fn apply(
        &mut self,
        selector: &Selector,
        rest: &[Selector],
        from: &Child<'a>,
        found: Found<'_, 'a>,
    ) -> Result {
        let node = from.node;
        let text_len = if let Node::Text(text) = node { text.len() } else { 0 };
        self.spend(1 + if node.is_container() { text_len / BYTES_PER_STEP } else { 0 })?;
        let single = match selector {
            Selector::Field(key) => {
                self.spend(key.name.len() / BYTES_PER_STEP)?;
                node.child(key.clone())
            }
            Selector::Index(index @ 0..) => node.element(*index as usize),
            Selector::Index(index) => node.element(place_of(*index, node.len())),
            Selector::Several(all) => {
                return all.iter().try_for_each(|one| self.apply(one, rest, from, found));
            }
            Selector::Filter(condition) if !node.is_container() => {
                return if self.holds(condition, node)? {
                    self.follow(rest, from, found)
                } else {
                    Ok(())
                };
            }
            _ => return self.apply_to_children(selector, rest, from, found),
        };
        single.map_or(Ok(()), |child| self.enter(from, &child, rest, found))
    }

    fn apply_to_children(
        &mut self,
        selector: &Selector,
        rest: &[Selector],
        from: &Child<'a>,
        found: Found<'_, 'a>,
    ) -> Result {
        let (start, end, step) = match *selector {
            Selector::Slice { .. } if !from.node.is_array() => return Ok(()),
            Selector::Slice { start, end, step } => {
                let len = from.node.len();
                (place_of(start, len), place_of(end, len), step)
            }
            _ => (0, usize::MAX, 1),
        };
        for (at, child) in (0..end.saturating_sub(start)).zip(from.node.children_from(start)) {
            self.spend(1)?;
            let is_chosen = match selector {
                Selector::Filter(condition) => self.holds(condition, child.node)?,
                _ => at % step == 0,
            };
            if is_chosen {
                self.enter(from, &child, rest, found)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn enter(
        &mut self,
        parent: &Child<'a>,
        child: &Child<'a>,
        rest: &[Selector],
        found: Found<'_, 'a>,
    ) -> Result {
        let mut name_len = 0;
        if let Some(trail) = &mut self.trail {
            (name_len, trail.depth) = (trail.name.len(), trail.depth + 1);
            trail.name.push(parent.label, &child.step);
        }
        self.spend(child.step.name.len() / BYTES_PER_STEP)?;
        self.follow(rest, child, found)?;
        if let Some(trail) = &mut self.trail {
            trail.name.truncate(name_len);
            trail.depth -= 1;
        }
        Ok(())
    }

    /// The charge covers what a command then does with the value, and the copy of its name.
    fn report(&mut self, child: &Child<'a>, found: Found<'_, 'a>) -> Result {
        let name_len = self.trail.as_ref().map_or(0, |trail| trail.name.len());
        self.spend(STEPS_PER_MATCH + child.node.bytes() / BYTES_PER_STEP + name_len / 8)?;
        found(self.trail.as_ref(), child);
        Ok(())
    }

    #[inline]
    fn spend(&mut self, steps: usize) -> Result {
        self.steps_left.checked_sub(steps).map(|left| self.steps_left = left).ok_or(TOO_MUCH_WORK)
    }
}

/// These methods test the conditions of filters.
impl<'a> Search<'a> {
    fn holds(&mut self, condition: &Condition, current: Node<'a>) -> Result<bool> {
        self.spend(1)?;
        Ok(match condition {
            Condition::Any(parts) | Condition::All(parts) => {
                let decisive = matches!(condition, Condition::Any(_));
                for part in parts {
                    if self.holds(part, current)? == decisive {
                        return Ok(decisive);
                    }
                }
                !decisive
            }
            Condition::Exists(term) => self.value_of(term, current)?.is_some(),
            Condition::Compare(left, comparison, right) => {
                match self.value_of(left, current)?.zip(self.value_of(right, current)?) {
                    Some((left, right)) => self.compares(left, *comparison, right)?,
                    None => matches!(comparison, Comparison::NotEqual),
                }
            }
            Condition::Matches(Term::Literal(_), _)
            | Condition::MatchesValue(Term::Literal(_), _) => false,
            Condition::Matches(term, pattern) => {
                self.has_pattern(term, pattern.as_ref(), current)?
            }
            Condition::MatchesValue(term, source) => {
                let Some(source) = self.value_of(source, current)?.and_then(Node::string) else {
                    return Ok(false);
                };
                self.spend(Pattern::cost_of_new(&source))?;
                self.has_pattern(term, Pattern::new(&source).as_ref(), current)?
            }
        })
    }

    fn compares(&mut self, left: Node, comparison: Comparison, right: Node) -> Result<bool> {
        let order = if left.is_container() && right.is_container() {
            self.spend(left.bytes().min(right.bytes()) / 4)?;
            let asks_equality = matches!(comparison, Comparison::Equal | Comparison::NotEqual);
            (asks_equality && are_equal(left, right, Numbers::ByValue)).then_some(Ordering::Equal)
        } else {
            compare(left, right)
        };
        Ok(match comparison {
            Comparison::Equal => order.is_some_and(Ordering::is_eq),
            Comparison::NotEqual => order.is_none_or(Ordering::is_ne),
            Comparison::Less => order.is_some_and(Ordering::is_lt),
            Comparison::LessOrEqual => order.is_some_and(Ordering::is_le),
            Comparison::Greater => order.is_some_and(Ordering::is_gt),
            Comparison::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
        })
    }

    fn has_pattern(
        &mut self,
        term: &Term,
        pattern: Option<&Pattern>,
        current: Node<'a>,
    ) -> Result<bool> {
        let text = self.value_of(term, current)?.and_then(Node::string);
        let Some((text, pattern)) = text.zip(pattern) else { return Ok(false) };
        self.spend(pattern.cost_of_search(&text))?;
        Ok(pattern.is_in(&text))
    }

    fn value_of<'t>(&mut self, term: &'t Term, current: Node<'a>) -> Result<Option<Node<'t>>>
    where
        'a: 't,
    {
        let (selectors, start) = match term {
            Term::Literal(text) => {
                return self.spend(text.len() / BYTES_PER_STEP).map(|()| Some(Node::Text(text)));
            }
            Term::FromCurrent(selectors) => (selectors, current),
            Term::FromRoot(selectors) => (selectors, self.root),
        };
        // Within a path from the current value, RedisJSON takes that value for the root.
        let (root, trail) = (std::mem::replace(&mut self.root, start), self.trail.take());
        let (mut value, mut count) = (None, 0);
        self.run(selectors, &mut |_, found| (value, count) = (Some(found.node), count + 1))?;
        (self.root, self.trail) = (root, trail);
        Ok(value.filter(|_| count == 1))
    }
}

/// A negative index counts from the end. The result is from zero to `len`.
fn place_of(index: i64, len: usize) -> usize {
    if index < 0 {
        len.saturating_sub(index.unsigned_abs() as usize)
    } else {
        len.min(index as usize)
    }
}
