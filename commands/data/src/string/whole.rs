//! Reading and replacing whole strings.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::Entry;
use causeway_store::number;

use super::condition::{Condition, Test};
use crate::{View, Writer};

pub fn get(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_nil(view.string(args.word()?)?);
    Ok(())
}

pub fn mget(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.array(args.len());
    args.rest().iter().for_each(|key| reply.bulk_or_nil(view.string(key).ok().flatten()));
    Ok(())
}

pub fn set(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, text) = (args.word()?, args.word()?);
    if args.is_empty() {
        store(writer, key, text, None);
        reply.ok();
        return Ok(());
    }
    let SetOptions { condition, get, ttl } = SetOptions::parse(args, true)?;
    let deadline_ms = ttl.map_or(Ok(None), |ttl| ttl.deadline_ms(writer.now_ms(), "set"))?;
    let view = writer.view();
    let allowed = condition.map_or(Ok(true), |condition| condition.holds(view, key))?;
    match (get, allowed) {
        (true, _) => reply.bounded_bulk(view.string(key)?)?,
        (false, true) => reply.ok(),
        (false, false) => reply.nil(),
    }
    if allowed {
        store_with_ttl(writer, key, text, ttl, deadline_ms);
    }
    Ok(())
}

pub fn setnx(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, text) = (args.word()?, args.word()?);
    let absent = writer.view().peek(key).is_none();
    if absent {
        store(writer, key, text, None);
    }
    reply.flag(absent);
    Ok(())
}

pub fn setex(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_expiring(writer, args, reply, Form::Seconds, "setex")
}

pub fn psetex(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    set_expiring(writer, args, reply, Form::Milliseconds, "psetex")
}

pub fn mset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    args.pairs()?.iter().for_each(|[key, text]| store(writer, key, text, None));
    reply.ok();
    Ok(())
}

pub fn msetnx(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let pairs = args.pairs()?;
    let all_absent = pairs.iter().all(|[key, _]| writer.view().peek(key).is_none());
    if all_absent {
        pairs.iter().for_each(|[key, text]| store(writer, key, text, None));
    }
    reply.flag(all_absent);
    Ok(())
}

pub fn msetex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let pairs = counted_pairs(&mut args)?;
    let SetOptions { condition, ttl, .. } = SetOptions::parse(args, false)?;
    let deadline_ms = ttl.map_or(Ok(None), |ttl| ttl.deadline_ms(writer.now_ms(), "msetex"))?;
    let allowed = condition.is_none_or(|condition| {
        pairs.iter().all(|[key, _]| condition.holds(writer.view(), key) == Ok(true))
    });
    if allowed {
        pairs.iter().for_each(|[key, text]| store_with_ttl(writer, key, text, ttl, deadline_ms));
    }
    reply.flag(allowed);
    Ok(())
}

pub fn msetex_keys(words: &[&[u8]]) -> Vec<usize> {
    let count = counted_pairs(&mut Args::new(words, 1)).map_or(0, <[_]>::len);
    (2..).step_by(2).take(count).collect()
}

fn counted_pairs<'a>(args: &mut Args<'a>) -> Result<&'a [[&'a [u8]; 2]]> {
    const INVALID: Error = Error::fixed("ERR invalid numkeys value");
    let count = i32::try_from(args.count(1, INVALID)?).or(Err(INVALID))?;
    let words = args.take(2 * count as usize);
    Ok(words.or(Err(Error::fixed("ERR wrong number of key-value pairs")))?.as_chunks().0)
}

pub fn getset(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, text) = (args.word()?, args.word()?);
    reply.bounded_bulk(writer.view().string(key)?)?;
    store(writer, key, text, None);
    Ok(())
}

pub fn getdel(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    reply.bounded_bulk(writer.view().string(key)?)?;
    if writer.delete(key) {
        writer.notify(key, Event::Del);
    }
    Ok(())
}

pub fn getex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let mut ttl = None;
    while !args.is_empty() {
        ttl = Some(Ttl::parse(&mut args, ("PERSIST", Form::Persist), ttl)?);
    }
    let text = writer.view().string(key)?;
    reply.bounded_bulk(text)?;
    let (Some(_), Some(ttl)) = (text, ttl) else { return Ok(()) };
    match ttl.deadline_ms(writer.now_ms(), "getex")? {
        Some(deadline_ms) if deadline_ms < writer.now_ms() => {
            writer.delete(key);
            writer.notify(key, Event::Del);
        }
        Some(deadline_ms) => {
            writer.expire(key, Some(deadline_ms));
            writer.notify(key, Event::Expire);
        }
        None if writer.view().peek(key).and_then(Entry::deadline_ms).is_some() => {
            writer.expire(key, None);
            writer.notify(key, Event::Persist);
        }
        None => {}
    }
    Ok(())
}

fn set_expiring(
    writer: &mut Writer,
    mut args: Args,
    reply: &mut Reply,
    form: Form,
    command: &str,
) -> Result {
    let (key, amount, text) = (args.word()?, args.word()?, args.word()?);
    let deadline_ms = Ttl { form, amount }.deadline_ms(writer.now_ms(), command)?;
    store(writer, key, text, deadline_ms);
    reply.ok();
    Ok(())
}

#[inline]
fn store(writer: &mut Writer, key: &[u8], text: &[u8], deadline_ms: Option<u64>) {
    writer.put(key, text, deadline_ms);
    writer.notify(key, Event::Set);
    if deadline_ms.is_some() {
        writer.notify(key, Event::Expire);
    }
}

fn store_with_ttl(
    writer: &mut Writer,
    key: &[u8],
    text: &[u8],
    ttl: Option<Ttl>,
    deadline_ms: Option<u64>,
) {
    if ttl.is_some_and(|ttl| ttl.form == Form::Keep) {
        let kept_ms = writer.view().peek(key).and_then(Entry::deadline_ms);
        writer.put(key, text, kept_ms);
        writer.notify(key, Event::Set);
    } else {
        store(writer, key, text, deadline_ms);
    }
}

#[derive(Default)]
struct SetOptions<'a> {
    condition: Option<Condition<'a>>,
    get: bool,
    ttl: Option<Ttl<'a>>,
}

impl<'a> SetOptions<'a> {
    /// Only a command on one key may look at the old string.
    fn parse(mut args: Args<'a>, is_one_key: bool) -> Result<Self> {
        let mut options = Self::default();
        while !args.is_empty() {
            if let Some(test) = args.choice(Test::OF_PRESENCE) {
                options.add(Condition { test, operand: &[] })?;
            } else if is_one_key && args.flag("GET") {
                options.get = true;
            } else if is_one_key && let Some(test) = args.choice(Test::OF_CONTENT) {
                options.add(Condition { test, operand: args.word()? })?;
            } else {
                options.ttl = Some(Ttl::parse(&mut args, ("KEEPTTL", Form::Keep), options.ttl)?);
            }
        }
        Ok(options)
    }

    /// Only the same test may be repeated.
    fn add(&mut self, condition: Condition<'a>) -> Result {
        match self.condition.replace(condition) {
            Some(earlier) if earlier.test != condition.test => Err(Error::SYNTAX),
            _ => Ok(()),
        }
    }
}

/// A TTL option. Its amount is checked late, as Redis reports a syntax error first.
#[derive(Clone, Copy)]
struct Ttl<'a> {
    form: Form,
    amount: &'a [u8],
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Seconds,
    Milliseconds,
    AtSecond,
    AtMillisecond,
    Keep,
    Persist,
}

impl<'a> Ttl<'a> {
    /// `bare` is the command's one option without an amount. Only the same form may be repeated.
    fn parse(args: &mut Args<'a>, bare: (&str, Form), earlier: Option<Ttl>) -> Result<Self> {
        let forms = [
            ("EX", Form::Seconds),
            ("PX", Form::Milliseconds),
            ("EXAT", Form::AtSecond),
            ("PXAT", Form::AtMillisecond),
            bare,
        ];
        let form = args.choice(&forms).filter(|&form| earlier.is_none_or(|ttl| ttl.form == form));
        let form = form.ok_or(Error::SYNTAX)?;
        Ok(Self { form, amount: if form == bare.1 { &[] } else { args.word()? } })
    }

    /// Returns the deadline, or `None` for the forms without an amount.
    fn deadline_ms(self, now_ms: u64, command: &str) -> Result<Option<u64>> {
        let (unit_ms, from_ms) = match self.form {
            Form::Seconds => (1000, now_ms),
            Form::Milliseconds => (1, now_ms),
            Form::AtSecond => (1000, 0),
            Form::AtMillisecond => (1, 0),
            Form::Keep | Form::Persist => return Ok(None),
        };
        let amount = number::parse_integer(self.amount).ok_or(Error::NOT_INTEGER)?;
        match amount.checked_mul(unit_ms).and_then(|ms| ms.checked_add_unsigned(from_ms)) {
            Some(deadline_ms) if amount > 0 => Ok(Some(deadline_ms as u64)),
            _ => Err(Error::new(format!("ERR invalid expire time in '{command}' command"))),
        }
    }
}
