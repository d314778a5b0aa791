//! Counting, searching and combining runs of bits.

use std::ops::Range;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::delta::BitField;

use crate::string::resolve_range;
use crate::{View, Writer};

pub fn bitcount(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let (first, last, unit) = match args.len() {
        0 => (0, -1, BYTE),
        2 | 3 => (args.integer()?, args.integer()?, unit(args.optional())?),
        _ => return Err(Error::SYNTAX),
    };
    let text = view.string(key)?.unwrap_or_default();
    let reversed = last < first && first < 0;
    let (head, bytes, tail) = split(if reversed { 0..0 } else { bits(first, last, unit, text) });
    let (words, rest) = text[bytes].as_chunks();
    let in_words: usize = words.iter().map(|&w| u64::from_ne_bytes(w).count_ones() as usize).sum();
    let in_rest: usize = rest.iter().map(|byte| byte.count_ones() as usize).sum();
    reply.count(in_words + in_rest + head.chain(tail).filter(|&at| is_set(text, at)).count());
    Ok(())
}

pub fn bitpos(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let wanted = match args.integer()? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(Error::fixed("ERR The bit argument must be 1 or 0.")),
    };
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let first = if args.is_empty() { 0 } else { args.integer()? };
    let unit = unit({ args }.rest().get(1).copied())?;
    let last = if args.is_empty() { None } else { Some(args.integer()?) };
    let Some(text) = view.string(key)? else {
        reply.integer(if wanted { -1 } else { 0 });
        return Ok(());
    };
    let range = bits(first, last.unwrap_or(-1), unit, text);
    // Without an end, the string counts as followed by zeros.
    let past_end = (!wanted && last.is_none() && !range.is_empty()).then_some(range.end);
    reply.integer(find(text, range, wanted).or(past_end).map_or(-1, |at| at as i64));
    Ok(())
}

pub fn bitop(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    use Operator::*;
    let operator = args.choice(Operator::KEYWORDS).ok_or(Error::SYNTAX)?;
    let destination = args.word()?;
    if operator == Not && args.len() != 1 {
        return Err(Error::fixed("ERR BITOP NOT must be called with a single source key."));
    }
    if matches!(operator, Diff | Diff1 | AndOr) && args.len() < 2 {
        let name = String::from_utf8_lossy(args.request()[1]).to_uppercase();
        let text = format!("ERR BITOP {name} must be called with at least two source keys.");
        return Err(Error::new(text));
    }
    let view = writer.view();
    let sources = args.rest().iter().map(|key| view.string(key).map(Option::unwrap_or_default));
    let sources = sources.collect::<Result<Vec<_>>>()?;
    let (first, others) = sources.split_first().ok_or(Error::SYNTAX)?;
    let result = operator.apply(first, others);
    if !result.is_empty() {
        writer.put(destination, &result, None);
        writer.notify(destination, Event::Set);
    } else if writer.delete(destination) {
        writer.notify(destination, Event::Del);
    }
    reply.count(result.len());
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    And,
    Or,
    Xor,
    Not,
    /// The bit is set in the first string and in none of the others.
    Diff,
    /// The bit is set in one of the others at least, and not in the first.
    Diff1,
    /// The bit is set in the first string and in one of the others at least.
    AndOr,
    /// The bit is set in exactly one string.
    One,
}

impl Operator {
    const KEYWORDS: &[(&str, Self)] = &[
        ("AND", Self::And),
        ("OR", Self::Or),
        ("XOR", Self::Xor),
        ("NOT", Self::Not),
        ("DIFF", Self::Diff),
        ("DIFF1", Self::Diff1),
        ("ANDOR", Self::AndOr),
        ("ONE", Self::One),
    ];

    fn apply(self, first: &[u8], others: &[&[u8]]) -> Vec<u8> {
        let union = || fold(&[], others, |a, b| a | b);
        match self {
            Self::And => fold(first, others, |a, b| a & b),
            Self::Or => fold(first, others, |a, b| a | b),
            Self::Xor => fold(first, others, |a, b| a ^ b),
            Self::Not => first.iter().map(|byte| !byte).collect(),
            Self::Diff => fold(first, others, |a, b| a & !b),
            Self::Diff1 => fold(first, &[&union()], |a, b| !a & b),
            Self::AndOr => fold(first, &[&union()], |a, b| a & b),
            Self::One => {
                let (mut once, mut any) = (first.to_vec(), first.to_vec());
                for other in others {
                    let len = other.len().max(any.len());
                    once.resize(len, 0);
                    any.resize(len, 0);
                    for ((once, any), byte) in once.iter_mut().zip(&mut any).zip(*other) {
                        (*once, *any) = (*once & !byte | byte & !*any, *any | byte);
                    }
                }
                once
            }
        }
    }
}

/// Combines strings byte by byte. The shorter counts as followed by zeros.
fn fold(first: &[u8], others: &[&[u8]], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    let mut result = first.to_vec();
    for other in others {
        result.resize(other.len().max(result.len()), 0);
        let (shared, beyond) = result.split_at_mut(other.len());
        shared.iter_mut().zip(*other).for_each(|(byte, other)| *byte = combine(*byte, *other));
        if combine(u8::MAX, 0) != u8::MAX {
            beyond.iter_mut().for_each(|byte| *byte = combine(*byte, 0));
        }
    }
    result
}

/// A range counts in bytes unless told otherwise, and a byte has this many bits.
const BYTE: usize = 8;

fn unit(word: Option<&[u8]>) -> Result<usize> {
    let Some(word) = word else { return Ok(BYTE) };
    Args::new(&[word], 0).choice(&[("BYTE", BYTE), ("BIT", 1)]).ok_or(Error::SYNTAX)
}

fn bits(first: i64, last: i64, unit: usize, text: &[u8]) -> Range<usize> {
    let range = resolve_range(first, last, text.len() * BYTE / unit);
    range.start * unit..range.end * unit
}

fn find(text: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    let (head, bytes, tail) = split(bits);
    let unwanted = if wanted { 0 } else { 0xff };
    let skipped = text[bytes.clone()].iter().take_while(|&&byte| byte == unwanted).count();
    let middle = (bytes.start + skipped) * BYTE..bytes.end * BYTE;
    head.chain(middle).chain(tail).find(|&at| is_set(text, at) == wanted)
}

/// Splits a range of bits into the bits before its whole bytes, those bytes, and the bits after.
fn split(bits: Range<usize>) -> (Range<usize>, Range<usize>, Range<usize>) {
    let bytes = bits.start.div_ceil(BYTE)..bits.end / BYTE;
    if bytes.is_empty() {
        return (bits, 0..0, 0..0);
    }
    (bits.start..bytes.start * BYTE, bytes.clone(), bytes.end * BYTE..bits.end)
}

fn is_set(text: &[u8], at: usize) -> bool {
    BitField::bit(at as u64).read(text) == 1
}
