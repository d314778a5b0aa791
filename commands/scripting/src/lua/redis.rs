//! The `redis` table of a running script.

use causeway_resp::Reply;
use causeway_resp::reply::Protocol;
use causeway_store::number;
use smallvec::SmallVec;

use super::from_reply;
use super::native::{Call, Outcome, refuse, return_number};
use super::raw::{Raised, Returned, Value};
use crate::digest::Digest;
use crate::surroundings::Surroundings;

pub type Function = for<'s> fn(&mut Call<'_, 's>, &mut Client) -> Outcome<Returned<'s>>;

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("call", call_command),
    ("pcall", |call, client| match call_command(call, client) {
        Err(Raised::Reply(error)) => reply_table(call, "err", error.text()),
        outcome => outcome,
    }),
    ("acl_check_cmd", acl_check_cmd),
    ("setresp", setresp),
    ("log", log),
    ("set_repl", |call, _| set_repl(call)),
    ("sha1hex", |call, _| sha1hex(call)),
    ("error_reply", |call, _| error_reply(call)),
    ("status_reply", |call, _| status_reply(call)),
];

/// Where `redis.call` and `redis.acl_check_cmd` send their requests.
pub trait Commands {
    /// Runs a command. After an error nothing is left in `reply`.
    fn call(&mut self, words: &[&[u8]], reply: &mut Reply) -> causeway_resp::Result;
    /// Tells whether the client's user may make this request.
    fn permits(&self, words: &[&[u8]]) -> causeway_resp::Result<bool>;
}

/// Acts for a script as a client of the engine.
pub struct Client<'a> {
    pub commands: &'a mut dyn Commands,
    pub surroundings: &'a dyn Surroundings,
    pub started_ms: u64,
    /// This holds the latest command's reply, in the protocol that the script chose.
    pub reply: &'a mut Reply,
}

/// Returns the seconds since the command began.
pub fn clock<'s>(_: &mut Call<'_, 's>, client: &mut Client) -> Outcome<Returned<'s>> {
    let running_us = client.surroundings.now_us().saturating_sub(client.started_ms * 1000);
    return_number(running_us as f64 / 1e6)
}

fn call_command<'s>(call: &mut Call<'_, 's>, client: &mut Client) -> Outcome<Returned<'s>> {
    client.reply.bytes.clear();
    with_words(call, |words| client.commands.call(words, client.reply))??;
    Ok(Returned::One(from_reply::read(call.lua, &mut &client.reply.bytes[..])?))
}

fn acl_check_cmd<'s>(call: &mut Call<'_, 's>, client: &mut Client) -> Outcome<Returned<'s>> {
    Ok(Returned::One(Value::Boolean(with_words(call, |words| client.commands.permits(words))??)))
}

fn setresp<'s>(call: &mut Call<'_, 's>, client: &mut Client) -> Outcome<Returned<'s>> {
    client.reply.protocol = match (call.count, call.integer_or(1, 0)) {
        (1, Ok(2)) => Protocol::Resp2,
        (1, Ok(3)) => Protocol::Resp3,
        (1, _) => return refuse("ERR RESP version must be 2 or 3."),
        _ => return refuse("ERR redis.setresp() requires one argument."),
    };
    Ok(Returned::Nothing)
}

fn log<'s>(call: &mut Call<'_, 's>, client: &mut Client) -> Outcome<Returned<'s>> {
    const MAX_BYTES: usize = 4096;
    let level = match (call.count, call.number(1)) {
        (..2, _) => return refuse("ERR redis.log() requires two arguments or more."),
        (_, Err(_)) => return refuse("ERR First argument must be a number (log level)."),
        (_, Ok(level @ 0.0..4.0)) => level as u8,
        _ => return refuse("ERR Invalid log level."),
    };
    let mut text = Vec::new();
    for position in 2..=call.count {
        call.lua.scope(|lua| {
            if let Ok(Some(part)) = lua.text_of(lua.argument(position)) {
                text.extend(part.iter().chain(b" ").take(MAX_BYTES - text.len()));
            }
        });
    }
    client.surroundings.log(level, String::from_utf8_lossy(&text).trim_end());
    Ok(Returned::Nothing)
}

/// Checks its argument and does no more: members stay equal only if every effect travels.
fn set_repl<'s>(call: &Call) -> Outcome<Returned<'s>> {
    match (call.count, call.integer_or(1, 0)) {
        (1, Ok(0..=3)) => Ok(Returned::Nothing),
        (1, _) => refuse(
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        ),
        _ => refuse("ERR redis.set_repl() requires one argument."),
    }
}

fn sha1hex<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    if call.count != 1 {
        return refuse("ERR wrong number of arguments");
    }
    let text = call.lua.text_of(call.get(1))?;
    call.return_string(Digest::of(text.unwrap_or_default()).as_bytes())
}

fn error_reply<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let (1, Some(text)) = (call.count, call.get(1).as_bytes()) else {
        return reply_table(call, "err", WRONG_ARGUMENTS);
    };
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let (code, message) = match memchr::memchr(b' ', text) {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (&b"ERR"[..], text),
    };
    let is_kept = |byte: &u8| !matches!(byte, b'\r' | b'\n');
    let end = message.iter().rposition(is_kept).map_or(0, |last| last + 1);
    let message = &message[message.iter().position(is_kept).unwrap_or(0)..end];
    reply_table(call, "err", [code, b" ", message].concat())
}

fn status_reply<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    match (call.count, call.get(1).as_bytes()) {
        (1, Some(text)) => reply_table(call, "ok", text),
        _ => reply_table(call, "err", WRONG_ARGUMENTS),
    }
}

const WRONG_ARGUMENTS: &str = "ERR wrong number or type of arguments";

fn reply_table<'s>(
    call: &mut Call<'_, 's>,
    tag: &str,
    text: impl AsRef<[u8]>,
) -> Outcome<Returned<'s>> {
    let text = call.lua.string(text)?;
    Ok(Returned::One(call.lua.tagged(tag, text)?))
}

/// Passes the arguments to `consume` as the words of a request.
fn with_words<T>(call: &Call, consume: impl FnOnce(&[&[u8]]) -> T) -> Outcome<T> {
    if call.count == 0 {
        return refuse("ERR Please specify at least one argument for this redis lib call");
    }
    let mut numbers = SmallVec::<[(usize, String); 4]>::new();
    let mut words = SmallVec::<[&[u8]; 8]>::with_capacity(call.count);
    for at in 0..call.count {
        words.push(match call.get(at + 1) {
            Value::String(text) => text.bytes,
            Value::Number(number) => {
                numbers.push((at, number::format_double(number + 0.0)));
                &[]
            }
            _ => return refuse("ERR Lua redis lib command arguments must be strings or integers"),
        });
    }
    numbers.iter().for_each(|(at, digits)| words[*at] = digits.as_bytes());
    call.lua.check_output(words.iter().map(|word| word.len()).sum())?;
    Ok(consume(&words))
}
