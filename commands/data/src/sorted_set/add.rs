//! Setting and incrementing scores.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::{Cell, Delta, Space, number};
use smallvec::SmallVec;

use crate::Writer;

/// The options of ZADD.
#[derive(Clone, Copy, Default)]
pub struct Conditions {
    pub only_new: bool,
    pub only_existing: bool,
    pub only_greater: bool,
    pub only_less: bool,
    pub count_changed: bool,
}

impl Conditions {
    /// Consumes the next word if it is an option that GEOADD has too.
    pub fn parse_common(&mut self, args: &mut Args) -> bool {
        raise(args, "NX", &mut self.only_new)
            || raise(args, "XX", &mut self.only_existing)
            || raise(args, "CH", &mut self.count_changed)
    }

    fn check(self) -> Result {
        if self.only_new && self.only_existing {
            return Err(Error::fixed("ERR XX and NX options at the same time are not compatible"));
        }
        if u8::from(self.only_new) + u8::from(self.only_greater) + u8::from(self.only_less) > 1 {
            return Err(Error::fixed(
                "ERR GT, LT, and/or NX options at the same time are not compatible",
            ));
        }
        Ok(())
    }

    fn allow(self, old: Option<f64>, new: f64) -> bool {
        let Some(old) = old else { return !self.only_existing };
        !(self.only_new || self.only_greater && new <= old || self.only_less && new >= old)
    }
}

pub fn zadd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let (mut conditions, mut is_increment) = (Conditions::default(), false);
    while conditions.parse_common(&mut args)
        || raise(&mut args, "GT", &mut conditions.only_greater)
        || raise(&mut args, "LT", &mut conditions.only_less)
        || raise(&mut args, "INCR", &mut is_increment)
    {}
    let (pairs @ [_, ..], []) = args.rest().as_chunks() else { return Err(Error::SYNTAX) };
    conditions.check()?;
    if is_increment && pairs.len() > 1 {
        return Err(Error::fixed("ERR INCR option supports a single increment-element pair"));
    }
    let mut members = SmallVec::<[_; 8]>::new();
    for &[score, member] in pairs {
        members.push((member, number::parse_double(score).ok_or(Error::NOT_FLOAT)?));
    }
    if is_increment {
        increment(writer, key, members[0], conditions, reply)
    } else {
        add_all(writer, key, &members, conditions, reply)
    }
}

pub fn zincrby(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, by, member) = (args.word()?, args.double()?, args.word()?);
    increment(writer, key, (member, by), Conditions::default(), reply)
}

/// An unchanged score is written all the same, so that it survives a concurrent removal.
pub fn add_all(
    writer: &mut Writer,
    key: &[u8],
    members: &[(&[u8], f64)],
    conditions: Conditions,
    reply: &mut Reply,
) -> Result {
    let (mut added, mut changed) = (0, 0);
    for &(member, score) in members {
        let old = writer.view().sorted_set(key)?.and_then(|set| set.score(member));
        if conditions.allow(old, score) {
            // Zero and minus zero are equal, and the one that is there stays.
            let score = old.filter(|&old| old == score).unwrap_or(score);
            writer.set(key, Cell::new(Space::Score, member), &score.to_be_bytes())?;
            added += usize::from(old.is_none());
            changed += usize::from(old != Some(score));
        }
    }
    if changed > 0 {
        writer.notify(key, Event::Zadd);
    }
    reply.count(if conditions.count_changed { changed } else { added });
    Ok(())
}

fn increment(
    writer: &mut Writer,
    key: &[u8],
    (member, by): (&[u8], f64),
    conditions: Conditions,
    reply: &mut Reply,
) -> Result {
    let old = writer.view().sorted_set(key)?.and_then(|set| set.score(member));
    let new = old.map_or(by, |old| old + by);
    if !conditions.allow(old, new) {
        reply.nil();
        return Ok(());
    }
    if new.is_nan() {
        return Err(Error::fixed("ERR resulting score is not a number (NaN)"));
    }
    writer.edit(key, Cell::new(Space::Score, member), Delta::AddScore(by))?;
    if old != Some(new) {
        writer.notify(key, Event::Zincr);
    }
    reply.double(new);
    Ok(())
}

fn raise(args: &mut Args, keyword: &str, option: &mut bool) -> bool {
    let found = args.flag(keyword);
    *option |= found;
    found
}
