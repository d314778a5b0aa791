//! The `redis` table of a running script.

use causeway_resp::Reply;
use causeway_resp::reply::Protocol;
use causeway_store::number;
use mlua::{Lua, Value};
use smallvec::SmallVec;

use super::native::{Arguments, Outcome, Raised, Returned, refuse};
use super::output_limit::OutputLimit;
use super::{from_reply, native};
use crate::digest::Digest;
use crate::surroundings::Surroundings;

/// Where `redis.call` and `redis.acl_check_cmd` send their requests.
pub trait Commands {
    /// Runs a command. After an error nothing is left in `reply`.
    fn call(&mut self, words: &[&[u8]], reply: &mut Reply) -> causeway_resp::Result;
    /// Tells whether the client's user may make this request.
    fn permits(&self, words: &[&[u8]]) -> causeway_resp::Result<bool>;
}

/// Acts for a script as a client of the engine.
pub struct Client<'a, C> {
    pub commands: C,
    pub surroundings: &'a dyn Surroundings,
    pub started_ms: u64,
    /// This holds the latest command's reply, in the protocol that the script chose.
    pub reply: Reply,
}

impl<C: Commands> Client<'_, C> {
    pub fn serve(&mut self, lua: &Lua, arguments: &Arguments) -> Outcome {
        match &*arguments.name() {
            "call" => self.call(lua, arguments),
            "pcall" => match self.call(lua, arguments) {
                Err(Raised::Reply(error)) => reply_table(lua, "err", error.text()),
                outcome => outcome,
            },
            "acl_check_cmd" => self.acl_check_cmd(lua, arguments),
            "setresp" => self.setresp(lua, arguments),
            "log" => self.log(lua, arguments),
            "clock" => native::one(lua, self.seconds_running()),
            "set_repl" => set_repl(lua, arguments),
            "sha1hex" => sha1hex(lua, arguments),
            "error_reply" => error_reply(lua, arguments),
            "status_reply" => status_reply(lua, arguments),
            _ => refuse("ERR redis.register_function can only be called on FUNCTION LOAD command"),
        }
    }

    fn call(&mut self, lua: &Lua, arguments: &Arguments) -> Outcome {
        self.reply.bytes.clear();
        with_words(lua, arguments, |words| self.commands.call(words, &mut self.reply))??;
        Ok(Returned::One(from_reply::read(lua, &mut &self.reply.bytes[..])?))
    }

    fn acl_check_cmd(&mut self, lua: &Lua, arguments: &Arguments) -> Outcome {
        native::one(lua, with_words(lua, arguments, |words| self.commands.permits(words))??)
    }

    fn setresp(&mut self, lua: &Lua, arguments: &Arguments) -> Outcome {
        self.reply.protocol = match (arguments.count, arguments.integer_or(lua, 1, 0)) {
            (1, Ok(2)) => Protocol::Resp2,
            (1, Ok(3)) => Protocol::Resp3,
            (1, _) => return refuse("ERR RESP version must be 2 or 3."),
            _ => return refuse("ERR redis.setresp() requires one argument."),
        };
        Ok(Returned::Nothing)
    }

    fn log(&self, lua: &Lua, arguments: &Arguments) -> Outcome {
        const MAX_BYTES: usize = 4096;
        let level = match (arguments.count, arguments.number(lua, 1)) {
            (..2, _) => return refuse("ERR redis.log() requires two arguments or more."),
            (_, Err(_)) => return refuse("ERR First argument must be a number (log level)."),
            (_, Ok(level @ 0.0..4.0)) => level as u8,
            _ => return refuse("ERR Invalid log level."),
        };
        let mut text = Vec::new();
        for part in (2..=arguments.count).filter_map(|at| arguments.string(lua, at).ok()) {
            let room = MAX_BYTES - text.len();
            text.extend(part.as_bytes().iter().chain(b" ").take(room));
        }
        self.surroundings.log(level, String::from_utf8_lossy(&text).trim_end());
        Ok(Returned::Nothing)
    }

    fn seconds_running(&self) -> f64 {
        self.surroundings.now_us().saturating_sub(self.started_ms * 1000) as f64 / 1e6
    }
}

/// Checks its argument and does no more: members stay equal only if every effect travels.
fn set_repl(lua: &Lua, arguments: &Arguments) -> Outcome {
    match (arguments.count, arguments.integer_or(lua, 1, 0)) {
        (1, Ok(0..=3)) => Ok(Returned::Nothing),
        (1, _) => refuse(
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        ),
        _ => refuse("ERR redis.set_repl() requires one argument."),
    }
}

fn sha1hex(lua: &Lua, arguments: &Arguments) -> Outcome {
    if arguments.count != 1 {
        return refuse("ERR wrong number of arguments");
    }
    let text = lua.coerce_string(arguments.get(1))?;
    let digest = text.map_or_else(|| Digest::of(&[]), |text| Digest::of(&text.as_bytes()));
    native::one(lua, digest.as_str())
}

fn error_reply(lua: &Lua, arguments: &Arguments) -> Outcome {
    let (1, Value::String(text)) = (arguments.count, arguments.get(1)) else {
        return reply_table(lua, "err", WRONG_ARGUMENTS);
    };
    let text = text.as_bytes();
    let text = text.strip_prefix(b"-").unwrap_or(&text);
    let (code, message) = match memchr::memchr(b' ', text) {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (&b"ERR"[..], text),
    };
    let is_kept = |byte: &u8| !matches!(byte, b'\r' | b'\n');
    let end = message.iter().rposition(is_kept).map_or(0, |last| last + 1);
    let message = &message[message.iter().position(is_kept).unwrap_or(0)..end];
    reply_table(lua, "err", lua.create_string([code, b" ", message].concat())?)
}

fn status_reply(lua: &Lua, arguments: &Arguments) -> Outcome {
    match (arguments.count, arguments.get(1)) {
        (1, text @ Value::String(_)) => reply_table(lua, "ok", text),
        _ => reply_table(lua, "err", WRONG_ARGUMENTS),
    }
}

const WRONG_ARGUMENTS: &str = "ERR wrong number or type of arguments";

fn reply_table(lua: &Lua, tag: &str, text: impl mlua::IntoLua) -> Outcome {
    Ok(Returned::One(native::tagged(lua, tag, text)?))
}

/// Passes the arguments to `consume` as the words of a request.
fn with_words<T>(
    lua: &Lua,
    arguments: &Arguments,
    consume: impl FnOnce(&[&[u8]]) -> T,
) -> Outcome<T> {
    if arguments.count == 0 {
        return refuse("ERR Please specify at least one argument for this redis lib call");
    }
    let limit = OutputLimit::of(lua);
    let mut bytes = SmallVec::<[u8; 256]>::new();
    let mut ends = SmallVec::<[usize; 9]>::from_slice(&[0]);
    for value in (1..=arguments.count).map(|position| arguments.get(position)) {
        if let Value::String(text) = &value {
            bytes.extend_from_slice(&text.as_bytes());
        } else if let Some(number) = native::as_number(&value) {
            bytes.extend_from_slice(number::format_double(number + 0.0).as_bytes());
        } else {
            return refuse("ERR Lua redis lib command arguments must be strings or integers");
        }
        limit.check(bytes.len())?;
        ends.push(bytes.len());
    }
    let words: SmallVec<[&[u8]; 8]> = ends.windows(2).map(|end| &bytes[end[0]..end[1]]).collect();
    Ok(consume(&words))
}
