//! Turns JSON into Lua values.

use std::borrow::Cow;

use causeway_store::number;

use super::{MAX_DEPTH, Options, Switch, only_argument};
use crate::lua::native::{Call, Outcome, raise};
use crate::lua::raw::{NewTable, Returned, Stack, Value};

pub fn decode<'s>(call: &mut Call<'_, 's>, options: &Options) -> Outcome<Returned<'s>> {
    only_argument(call)?;
    let mut decoder = Decoder { json: call.string(1)?, options, at: 0, token_at: 0, depth: 0 };
    let first = decoder.token();
    let value = decoder.value(call.lua, first)?;
    match decoder.token() {
        Token::End => Ok(Returned::One(value)),
        other => decoder.unexpected(other, "the end"),
    }
}

enum Token<'a> {
    /// A mark is one of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Scalar(Value<'static>),
    Invalid(&'static str),
    End,
}

struct Decoder<'a> {
    json: &'a [u8],
    options: &'a Options,
    at: usize,
    /// The latest token starts, or went wrong, at this offset.
    token_at: usize,
    depth: usize,
}

impl<'a> Decoder<'a> {
    fn value<'s>(&mut self, lua: &mut Stack<'s>, first: Token) -> Outcome<Value<'s>> {
        match first {
            Token::String(text) => Ok(lua.string(text)?),
            Token::Scalar(value) => Ok(value),
            Token::Mark(b'[') => self.table(lua, b']'),
            Token::Mark(b'{') => self.table(lua, b'}'),
            other => self.unexpected(other, "value"),
        }
    }

    fn table<'s>(&mut self, lua: &mut Stack<'s>, close: u8) -> Outcome<Value<'s>> {
        self.descend()?;
        let mut table = lua.table(0, 0)?;
        while let Some(first) = self.next_item(close, table.len() == 0)? {
            lua.scope(|lua| match close {
                b']' => self.value(lua, first).and_then(|item| Ok(lua.append(&mut table, item)?)),
                _ => self.field(lua, &mut table, first),
            })?;
        }
        self.depth -= 1;
        Ok(table.into())
    }

    fn field(&mut self, lua: &mut Stack, table: &mut NewTable, first: Token) -> Outcome<()> {
        let key = self.key(lua, first)?;
        let first = self.token();
        self.value(lua, first).and_then(|value| Ok(lua.set(table, key, value)?))
    }

    fn key<'s>(&mut self, lua: &mut Stack<'s>, first: Token) -> Outcome<Value<'s>> {
        let Token::String(key) = first else { return self.unexpected(first, "object key string") };
        match self.token() {
            Token::Mark(b':') => Ok(lua.string(key)?),
            other => self.unexpected(other, "colon"),
        }
    }

    fn descend(&mut self) -> Outcome<()> {
        self.depth += 1;
        let Self { depth, at, .. } = *self;
        if depth > self.options.decode_max_depth.min(MAX_DEPTH) {
            return raise(format!(
                "Found too many nested data structures ({depth}) at character {at}"
            ));
        }
        Ok(())
    }

    /// Returns the first token of a table's next item.
    fn next_item(&mut self, close: u8, is_first: bool) -> Outcome<Option<Token<'a>>> {
        match self.token() {
            Token::Mark(mark) if mark == close => Ok(None),
            first if is_first => Ok(Some(first)),
            Token::Mark(b',') => Ok(Some(self.token())),
            other if close == b']' => self.unexpected(other, "comma or array end"),
            other => self.unexpected(other, "comma or object end"),
        }
    }

    fn token(&mut self) -> Token<'a> {
        let rest = self.json[self.at..].trim_ascii_start();
        self.token_at = self.json.len() - rest.len();
        let (token, len) = match rest {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(*mark), 1),
            [b'"', after @ ..] => {
                let mut unread = after;
                let text = unescape(&mut unread);
                let len = rest.len() - unread.len();
                match text {
                    Ok(text) => (Token::String(text), len),
                    Err(why) => {
                        self.token_at += len;
                        (Token::Invalid(why), len)
                    }
                }
            }
            _ if rest.starts_with(b"true") => (Token::Scalar(Value::Boolean(true)), 4),
            _ if rest.starts_with(b"false") => (Token::Scalar(Value::Boolean(false)), 5),
            _ if rest.starts_with(b"null") => (Token::Scalar(Value::Null), 4),
            _ => {
                let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
                let len = rest.iter().take_while(in_word).count();
                (self.number(&rest[..len]), len)
            }
        };
        self.at = self.json.len() - rest.len() + len;
        token
    }

    fn number(&self, word: &[u8]) -> Token<'a> {
        let is_standard = match word.strip_prefix(b"-").unwrap_or(word) {
            [b'0', next, ..] => b".eE".contains(next),
            [first, ..] => first.is_ascii_digit(),
            [] => false,
        };
        let number = match word {
            [] | [b'.', ..] => None,
            _ if !is_standard && self.options.decode_invalid_numbers == Switch::Off => None,
            _ if word.eq_ignore_ascii_case(b"nan") => Some(f64::NAN),
            _ => number::parse_double_leniently(word),
        };
        match (number, word) {
            (Some(number), _) => Token::Scalar(Value::Number(number)),
            (None, [b'-' | b'0'..=b'9', ..]) => Token::Invalid("invalid number"),
            (None, _) => Token::Invalid("invalid token"),
        }
    }

    fn unexpected<T>(&self, token: Token, expected: &str) -> Outcome<T> {
        let found = match token {
            Token::Mark(b'{') => "T_OBJ_BEGIN",
            Token::Mark(b'}') => "T_OBJ_END",
            Token::Mark(b'[') => "T_ARR_BEGIN",
            Token::Mark(b']') => "T_ARR_END",
            Token::Mark(b':') => "T_COLON",
            Token::Mark(_) => "T_COMMA",
            Token::String(_) => "T_STRING",
            Token::Scalar(Value::Number(_)) => "T_NUMBER",
            Token::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Token::Scalar(_) => "T_NULL",
            Token::Invalid(why) => why,
            Token::End => "T_END",
        };
        raise(format!("Expected {expected} but found {found} at character {}", self.token_at + 1))
    }
}

/// Reads a string's content and closing quote. On an error, `input` is left at the fault.
fn unescape<'a>(input: &mut &'a [u8]) -> Result<Cow<'a, [u8]>, &'static str> {
    let mut text = Vec::new();
    loop {
        let plain = memchr::memchr2(b'"', b'\\', input).unwrap_or(input.len());
        let plain = input.split_off(..plain).unwrap_or_default();
        let (character, len) = match **input {
            [] => return Err("unexpected end of string"),
            [b'"', ..] => {
                input.split_off_first();
                return Ok(if text.is_empty() {
                    plain.into()
                } else {
                    [&text, plain].concat().into()
                });
            }
            [_, b'u', ..] => unicode_escape(input).ok_or("invalid unicode escape code")?,
            [_, quoted @ (b'"' | b'\\' | b'/'), ..] => (quoted.into(), 2),
            [_, b'b', ..] => ('\x08', 2),
            [_, b'f', ..] => ('\x0c', 2),
            [_, b'n', ..] => ('\n', 2),
            [_, b'r', ..] => ('\r', 2),
            [_, b't', ..] => ('\t', 2),
            _ => return Err("invalid escape code"),
        };
        text.extend_from_slice(plain);
        text.extend(character.encode_utf8(&mut [0; 4]).bytes());
        *input = &input[len..];
    }
}

/// Reads one `\uXXXX`, or two that form a surrogate pair. Returns the bytes read too.
fn unicode_escape(input: &[u8]) -> Option<(char, usize)> {
    let units = input.as_chunks::<6>().0.iter().map_while(|escape| {
        let mut unit = [0; 2];
        hex::decode_to_slice(escape.strip_prefix(b"\\u")?, &mut unit).ok()?;
        Some(u16::from_be_bytes(unit))
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}
