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
    let operators = [("AND", And), ("OR", Or), ("XOR", Xor), ("NOT", Not)];
    let operator = args.choice(&operators).ok_or(Error::SYNTAX)?;
    let destination = args.word()?;
    if operator == Not && args.len() != 1 {
        return Err(Error::fixed("ERR BITOP NOT must be called with a single source key."));
    }
    let view = writer.view();
    let mut sources = args.rest().iter().map(|key| view.string(key).map(Option::unwrap_or_default));
    let mut result = sources.next().ok_or(Error::SYNTAX)??.to_vec();
    for source in sources {
        operator.combine(&mut result, source?);
    }
    if operator == Not {
        result.iter_mut().for_each(|byte| *byte = !*byte);
    }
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
}

impl Operator {
    /// The shorter string counts as followed by zeros.
    fn combine(self, result: &mut Vec<u8>, source: &[u8]) {
        result.resize(source.len().max(result.len()), 0);
        let (shared, beyond) = result.split_at_mut(source.len());
        let pairs = shared.iter_mut().zip(source);
        match self {
            Operator::And => {
                pairs.for_each(|(byte, other)| *byte &= other);
                beyond.fill(0);
            }
            Operator::Or => pairs.for_each(|(byte, other)| *byte |= other),
            Operator::Xor => pairs.for_each(|(byte, other)| *byte ^= other),
            Operator::Not => {}
        }
    }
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
