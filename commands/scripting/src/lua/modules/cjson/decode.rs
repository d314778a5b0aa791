//! Turns JSON into Lua values.

use causeway_store::number;
use mlua::{Lua, Table, Value};

use super::{MAX_DEPTH, Options, Switch, only_argument};
use crate::lua::native::{Arguments, Outcome, Returned, raise};

pub fn decode(lua: &Lua, arguments: &Arguments) -> Outcome {
    only_argument(arguments)?;
    let json = arguments.string(lua, 1)?;
    let (json, options) = (json.as_bytes(), Options::of(lua));
    let mut decoder = Decoder { lua, json: &json, options, at: 0, token_at: 0, depth: 0 };
    let value = decoder.token().and_then(|first| decoder.value(first))?;
    match decoder.token()? {
        Token::End => Ok(Returned::One(value)),
        other => decoder.unexpected(other, "the end"),
    }
}

enum Token {
    /// A mark is one of `{}[]:,`.
    Mark(u8),
    Scalar(Value),
    Invalid(&'static str),
    End,
}

struct Decoder<'a> {
    lua: &'a Lua,
    json: &'a [u8],
    options: Options,
    at: usize,
    /// The latest token starts, or went wrong, at this offset.
    token_at: usize,
    depth: usize,
}

impl Decoder<'_> {
    fn value(&mut self, first: Token) -> Outcome<Value> {
        match first {
            Token::Scalar(value) => Ok(value),
            Token::Mark(b'[') => self.table(b']'),
            Token::Mark(b'{') => self.table(b'}'),
            other => self.unexpected(other, "value"),
        }
    }

    fn table(&mut self, close: u8) -> Outcome<Value> {
        let table = self.descend()?;
        let mut index = 0;
        while let Some((key, first)) = self.next_item(close, &mut index)? {
            table.raw_set(key, self.value(first)?)?;
        }
        self.depth -= 1;
        Ok(Value::Table(table))
    }

    fn descend(&mut self) -> Outcome<Table> {
        self.depth += 1;
        let Self { depth, at, .. } = *self;
        if depth > self.options.decode_max_depth.min(MAX_DEPTH) {
            return raise(format!(
                "Found too many nested data structures ({depth}) at character {at}"
            ));
        }
        Ok(self.lua.create_table()?)
    }

    /// Returns the key of a table's next item and the first token of its value. Items are counted
    /// in `index`.
    fn next_item(&mut self, close: u8, index: &mut i64) -> Outcome<Option<(Value, Token)>> {
        let token = match (self.token()?, *index) {
            (Token::Mark(mark), _) if mark == close => return Ok(None),
            (first, 0) => first,
            (Token::Mark(b','), _) => self.token()?,
            (other, _) if close == b']' => return self.unexpected(other, "comma or array end"),
            (other, _) => return self.unexpected(other, "comma or object end"),
        };
        *index += 1;
        match token {
            _ if close == b']' => Ok(Some((Value::Integer(*index), token))),
            Token::Scalar(key @ Value::String(_)) => match self.token()? {
                Token::Mark(b':') => Ok(Some((key, self.token()?))),
                other => self.unexpected(other, "colon"),
            },
            other => self.unexpected(other, "object key string"),
        }
    }

    fn token(&mut self) -> Outcome<Token> {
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
                    Ok(text) => (Token::Scalar(Value::String(self.lua.create_string(text)?)), len),
                    Err(why) => {
                        self.token_at += len;
                        (Token::Invalid(why), len)
                    }
                }
            }
            _ if rest.starts_with(b"true") => (Token::Scalar(Value::Boolean(true)), 4),
            _ if rest.starts_with(b"false") => (Token::Scalar(Value::Boolean(false)), 5),
            _ if rest.starts_with(b"null") => (Token::Scalar(Value::NULL), 4),
            _ => {
                let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
                let len = rest.iter().take_while(in_word).count();
                (self.number(&rest[..len]), len)
            }
        };
        self.at = self.json.len() - rest.len() + len;
        Ok(token)
    }

    fn number(&self, word: &[u8]) -> Token {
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
            Token::Scalar(Value::String(_)) => "T_STRING",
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
fn unescape(input: &mut &[u8]) -> Result<Vec<u8>, &'static str> {
    let mut text = Vec::new();
    loop {
        let plain = memchr::memchr2(b'"', b'\\', input).unwrap_or(input.len());
        text.extend_from_slice(input.split_off(..plain).unwrap_or_default());
        let (character, len) = match **input {
            [] => return Err("unexpected end of string"),
            [b'"', ..] => {
                input.split_off_first();
                return Ok(text);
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
