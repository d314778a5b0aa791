//! The deadlines of keys: the commands that set and show them, and reclaiming what has expired.

mod time;

use smallvec::SmallVec;

pub use self::time::{Condition, Scale};
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};

use crate::table::{Command, Rule};
use crate::{View, Writer};

pub const COMMANDS: &[Command] = &[
    setter("expire", -3, |writer, args, reply| expire(writer, args, reply, Scale::SECONDS))
        .summary("Lets a key expire in so many seconds."),
    setter("pexpire", -3, |writer, args, reply| expire(writer, args, reply, Scale::MILLISECONDS))
        .summary("Lets a key expire in so many milliseconds."),
    setter("expireat", -3, |writer, args, reply| expire(writer, args, reply, Scale::UNIX_SECONDS))
        .summary("Lets a key expire at a Unix time."),
    setter("pexpireat", -3, |writer, args, reply| {
        expire(writer, args, reply, Scale::UNIX_MILLISECONDS)
    })
    .summary("Lets a key expire at a Unix time in milliseconds."),
    setter("persist", 2, persist).summary("Stops a key from expiring."),
    getter("ttl", |view, args, reply| ttl(view, args, reply, Scale::SECONDS))
        .summary("Returns a key's seconds to live."),
    getter("pttl", |view, args, reply| ttl(view, args, reply, Scale::MILLISECONDS))
        .summary("Returns a key's milliseconds to live."),
    getter("expiretime", |view, args, reply| ttl(view, args, reply, Scale::UNIX_SECONDS))
        .summary("Returns the Unix time at which a key expires."),
    getter("pexpiretime", |view, args, reply| ttl(view, args, reply, Scale::UNIX_MILLISECONDS))
        .summary("Returns the Unix time in milliseconds at which a key expires."),
];

const fn setter(
    name: &'static str,
    arity: i8,
    run: fn(&mut Writer, Args, &mut Reply) -> Result,
) -> Command {
    Command::write(name, arity, run, Rule::Deadline).fast()
}

const fn getter(name: &'static str, run: fn(View, Args, &mut Reply) -> Result) -> Command {
    Command::read(name, 2, run).fast()
}

fn expire(writer: &mut Writer, mut args: Args, reply: &mut Reply, scale: Scale) -> Result {
    let (key, now_ms) = (args.word()?, writer.now_ms());
    // Redis checks the options before the time that precedes them.
    let mut options = args;
    options.word()?;
    let conditions = conditions(options)?;
    let new_ms = scale.deadline_ms(args.integer()?, now_ms);
    let new_ms = new_ms.ok_or_else(|| Scale::invalid_time(&args))?;
    let applies = writer.view().peek(key).is_some_and(|entry| {
        conditions.iter().all(|condition| condition.holds(entry.deadline_ms(), new_ms))
    });
    match u64::try_from(new_ms) {
        _ if !applies => {}
        Ok(new_ms) if new_ms > now_ms => {
            writer.expire(key, Some(new_ms));
            writer.notify(key, Event::Expire);
        }
        _ => {
            writer.delete(key);
            writer.notify(key, Event::Del);
        }
    }
    reply.flag(applies);
    Ok(())
}

fn conditions(mut args: Args) -> Result<SmallVec<[Condition; 4]>> {
    let given: SmallVec<_> = std::iter::from_fn(|| args.choice(Condition::KEYWORDS)).collect();
    if let Some(word) = args.peek() {
        Err(Error::new(format!("ERR Unsupported option {}", String::from_utf8_lossy(word))))
    } else if given.contains(&Condition::Unset) && given.iter().any(|&it| it != Condition::Unset) {
        Err(Error::fixed("ERR NX and XX, GT or LT options at the same time are not compatible"))
    } else if given.contains(&Condition::Later) && given.contains(&Condition::Sooner) {
        Err(Error::fixed("ERR GT and LT options at the same time are not compatible"))
    } else {
        Ok(given)
    }
}

fn persist(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let had_deadline = writer.view().peek(key).is_some_and(|entry| entry.deadline_ms().is_some());
    if had_deadline {
        writer.expire(key, None);
        writer.notify(key, Event::Persist);
    }
    reply.flag(had_deadline);
    Ok(())
}

fn ttl(view: View, mut args: Args, reply: &mut Reply, scale: Scale) -> Result {
    reply.integer(match view.peek(args.word()?).map(|entry| entry.deadline_ms()) {
        None => -2,
        Some(None) => -1,
        Some(Some(deadline_ms)) => scale.rounded(deadline_ms, view.now_ms()),
    });
    Ok(())
}
