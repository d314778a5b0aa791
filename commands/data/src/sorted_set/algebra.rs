//! Unions, intersections and differences, of sorted sets and of plain sets, whose scores are 1.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::collections::Hasher;
use causeway_store::keyspace::Entry;
use causeway_store::number;
use causeway_store::value::Value;

use super::{Layout, cells_of};
use crate::{View, Writer};

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Union,
    Intersection,
    Difference,
}

type Scored<'a> = (Cow<'a, [u8]>, f64);
type Members<'a> = Box<dyn Iterator<Item = Scored<'a>> + 'a>;
type Aggregate = fn(f64, f64) -> f64;

/// Up to this many sources, a union looks members up instead of keeping a table of them.
const FEW_SOURCES: usize = 8;
/// A large union takes its members in several passes, so that its table is small beside them.
const MEMBERS_PER_PASS: usize = 16_384;
const MOST_PASSES: usize = 16;
const SUM: Aggregate = |a, b| zero_if_nan(a + b);

#[derive(Clone, Copy)]
struct Source<'a> {
    value: Option<Value<'a>>,
    weight: f64,
}

pub fn show(view: View, args: Args, reply: &mut Reply, operator: Operator) -> Result {
    let (members, with_scores) = evaluate(view, args, operator, false)?;
    let mut members = Vec::from_iter(members);
    // Adding zero makes minus zero compare as zero.
    members.sort_by(|a, b| (a.1 + 0.0).total_cmp(&(b.1 + 0.0)).then_with(|| a.0.cmp(&b.0)));
    Layout::new(with_scores, reply).write(members.iter().map(|(m, score)| (&m[..], *score)), reply);
    Ok(())
}

pub fn keep(writer: &mut Writer, mut args: Args, reply: &mut Reply, operator: Operator) -> Result {
    let destination = args.word()?;
    let cells = cells_of(evaluate(writer.view(), args, operator, true)?.0);
    let event = match operator {
        Operator::Union => Event::Zunionstore,
        Operator::Intersection => Event::Zinterstore,
        Operator::Difference => Event::Zdiffstore,
    };
    reply.count(cells.cell_count());
    writer.store(destination, cells, event);
    Ok(())
}

pub fn zintercard(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let mut sources = parse_sources(view, &mut args)?;
    let mut limit = 0;
    while args.flag("LIMIT") {
        limit = args.count(0, Error::fixed("ERR LIMIT can't be negative"))?;
    }
    args.end()?;
    sources.sort_by_key(|source| source.len());
    let limit = if limit == 0 { usize::MAX } else { limit };
    reply.count(intersection(sources, SUM).take(limit).count());
    Ok(())
}

/// Returns the result in no order, and whether scores were asked for.
fn evaluate<'a>(
    view: View<'a>,
    mut args: Args,
    operator: Operator,
    stores: bool,
) -> Result<(Members<'a>, bool)> {
    let mut sources = parse_sources(view, &mut args)?;
    let (mut aggregate, mut with_scores) = (SUM, false);
    let combines = operator != Operator::Difference;
    while !args.is_empty() {
        if combines && args.len() > sources.len() && args.flag("WEIGHTS") {
            for source in &mut sources {
                source.weight = number::parse_double(args.word()?)
                    .ok_or(Error::fixed("ERR weight value is not a float"))?;
            }
        } else if combines && args.flag("AGGREGATE") {
            let choices = [("SUM", SUM), ("MIN", f64::min), ("MAX", f64::max)];
            aggregate = args.choice(&choices).ok_or(Error::SYNTAX)?;
        } else if !stores && args.flag("WITHSCORES") {
            with_scores = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if combines {
        // Redis adds scores up in this order too, so sums round alike.
        sources.sort_by_key(|source| source.len());
    }
    let members = match operator {
        Operator::Union => union(sources, aggregate),
        Operator::Intersection => intersection(sources, aggregate),
        Operator::Difference => difference(sources.remove(0), sources),
    };
    Ok((members, with_scores))
}

/// Reads `numkeys key [key ...]`. There is at least one.
fn parse_sources<'a>(view: View<'a>, args: &mut Args) -> Result<Vec<Source<'a>>> {
    let Ok(count @ 1..) = usize::try_from(args.integer()?) else {
        let name = args.name();
        return Err(Error::new(format!("ERR at least 1 input key is needed for '{name}' command")));
    };
    let source = |key: &&[u8]| match view.entry(key).map(Entry::value) {
        value @ (None | Some(Value::Set(_) | Value::SortedSet(_))) => {
            Ok(Source { value, weight: 1.0 })
        }
        _ => Err(Error::WRONG_TYPE),
    };
    args.take(count)?.iter().map(source).collect()
}

fn union(sources: Vec<Source>, aggregate: Aggregate) -> Members {
    if sources.len() > FEW_SOURCES {
        let total: usize = sources.iter().map(|source| source.len()).sum();
        let passes = (total / MEMBERS_PER_PASS).clamp(1, MOST_PASSES) as u64;
        return Box::new((0..passes).flat_map(move |pass| {
            let mut sums = BTreeMap::new();
            let all = sources.iter().flat_map(|source| source.members());
            for (member, score) in all.filter(|it| Hasher::default().hash(&it.0) % passes == pass) {
                sums.entry(member).and_modify(|sum| *sum = aggregate(*sum, score)).or_insert(score);
            }
            sums
        }));
    }
    Box::new((0..sources.len()).flat_map(move |at| {
        let sources = sources.clone();
        sources[at].members().filter_map(move |(member, score)| {
            let is_first = sources[..at].iter().all(|source| source.score(&member).is_none());
            let later = sources[at + 1..].iter().filter_map(|source| source.score(&member));
            let sum = is_first.then(|| later.map(zero_if_nan).fold(score, aggregate));
            Some((member, sum?))
        })
    }))
}

fn intersection(sources: Vec<Source>, aggregate: Aggregate) -> Members {
    Box::new(sources[0].members().filter_map(move |(member, score)| {
        let fold = |sum, source: &Source| Some(aggregate(sum, source.score(&member)?));
        let score = sources[1..].iter().try_fold(score, fold)?;
        Some((member, score))
    }))
}

/// Probes each of the others, unless reading them all once is less work.
fn difference<'a>(first: Source<'a>, others: Vec<Source<'a>>) -> Members<'a> {
    if first.len().saturating_mul(others.len()) / 4 <= others.iter().map(|o| o.len()).sum() {
        let is_alone =
            move |member: &[u8]| others.iter().all(|other| other.score(member).is_none());
        return Box::new(first.members().filter(move |(member, _)| is_alone(member)));
    }
    let taken: BTreeSet<_> = others.iter().flat_map(|o| o.members()).map(|(m, _)| m).collect();
    Box::new(first.members().filter(move |(member, _)| !taken.contains(member)))
}

impl<'a> Source<'a> {
    fn len(self) -> usize {
        match self.value {
            Some(Value::Set(set)) => set.len(),
            Some(Value::SortedSet(set)) => set.len(),
            _ => 0,
        }
    }

    fn members(self) -> Members<'a> {
        match self.value {
            Some(Value::Set(set)) => Box::new(set.iter().map(move |member| (member, self.weight))),
            Some(Value::SortedSet(set)) => Box::new(
                set.iter()
                    .map(move |(member, score)| (member.into(), zero_if_nan(score * self.weight))),
            ),
            _ => Box::new(std::iter::empty()),
        }
    }

    fn score(self, member: &[u8]) -> Option<f64> {
        match self.value? {
            Value::Set(set) => set.contains(member).then_some(self.weight),
            Value::SortedSet(set) => Some(set.score(member)? * self.weight),
            _ => None,
        }
    }
}

fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
