//! RESP2 and RESP3 replies, in a form that is short to assert on.

use std::fmt;
use std::io::{self, BufRead};

/// A reply equals an `i64` if it is that integer, and a string if it displays as that string.
///
/// It displays as its text, `nil`, `-ERR text`, or `[a b [c d]]`.
#[derive(Clone, PartialEq)]
pub enum Reply {
    Status(String),
    Error(String),
    Integer(i64),
    /// Verbatim strings are read as bulk strings.
    Bulk(Vec<u8>),
    Nil,
    /// A double or a big number keeps the text that was sent.
    Number(String),
    Boolean(bool),
    Array(Vec<Reply>),
    Set(Vec<Reply>),
    /// Keys and values alternate.
    Map(Vec<Reply>),
    Push(Vec<Reply>),
}

impl Reply {
    /// Reads one reply.
    pub fn read(input: &mut impl BufRead) -> io::Result<Reply> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let [kind, text @ .., b'\r', b'\n'] = &line[..] else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let text = String::from_utf8_lossy(text).into_owned();
        let malformed = || io::Error::other(format!("not RESP: {}", line.escape_ascii()));
        let length = text.parse::<usize>().map_err(|_| malformed());
        let mut items = |count| (0..count).map(|_| Reply::read(input)).collect::<io::Result<_>>();
        Ok(match kind {
            b'+' => Reply::Status(text),
            b'-' => Reply::Error(text),
            b':' => Reply::Integer(text.parse().map_err(|_| malformed())?),
            b',' | b'(' => Reply::Number(text),
            b'#' => Reply::Boolean(text == "t"),
            b'_' => Reply::Nil,
            b'$' | b'*' if text == "-1" => Reply::Nil,
            b'*' => Reply::Array(items(length?)?),
            b'~' => Reply::Set(items(length?)?),
            b'%' => Reply::Map(items(length? * 2)?),
            b'>' => Reply::Push(items(length?)?),
            b'$' | b'=' => {
                let mut bytes = vec![0; length? + 2];
                input.read_exact(&mut bytes)?;
                let format_prefix = if *kind == b'=' { "txt:".len() } else { 0 };
                let body = bytes.strip_suffix(b"\r\n").and_then(|body| body.get(format_prefix..));
                Reply::Bulk(body.ok_or_else(malformed)?.to_vec())
            }
            _ => return Err(malformed()),
        })
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Reply::Error(_))
    }

    /// Returns the text of an error, without the leading `-`.
    #[track_caller]
    pub fn error(&self) -> &str {
        match self {
            Reply::Error(text) => text,
            other => panic!("expected an error, got {other}"),
        }
    }

    /// Returns the value of an integer, or of a string that holds one.
    #[track_caller]
    pub fn integer(&self) -> i64 {
        match self.to_string().parse() {
            Ok(integer) => integer,
            Err(_) => panic!("expected an integer, got {self}"),
        }
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Reply::Bulk(bytes) => bytes,
            other => panic!("expected a bulk string, got {other}"),
        }
    }

    /// Returns the items of any aggregate.
    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        match self {
            Reply::Array(items) | Reply::Set(items) | Reply::Map(items) | Reply::Push(items) => {
                items
            }
            other => panic!("expected an aggregate, got {other}"),
        }
    }

    /// Returns the items as sorted text, for replies whose order is free.
    #[track_caller]
    pub fn sorted(&self) -> Vec<String> {
        let mut texts: Vec<String> = self.items().iter().map(Reply::to_string).collect();
        texts.sort();
        texts
    }

    /// Returns the value after `key` in a map, or in the flat array that stands for one in RESP2.
    #[track_caller]
    pub fn field(&self, key: &str) -> &Reply {
        match self.items().chunks_exact(2).find(|pair| pair[0] == key) {
            Some(pair) => &pair[1],
            None => panic!("no field {key} in {self}"),
        }
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reply::Status(text) | Reply::Number(text) => f.write_str(text),
            Reply::Error(text) => write!(f, "-{text}"),
            Reply::Integer(integer) => write!(f, "{integer}"),
            Reply::Bulk(bytes) => f.write_str(&String::from_utf8_lossy(bytes)),
            Reply::Nil => f.write_str("nil"),
            Reply::Boolean(boolean) => write!(f, "{boolean}"),
            Reply::Array(items) | Reply::Set(items) | Reply::Map(items) | Reply::Push(items) => {
                let texts: Vec<String> = items.iter().map(Reply::to_string).collect();
                write!(f, "[{}]", texts.join(" "))
            }
        }
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reply::Integer(integer) => write!(f, "{integer}"),
            other => write!(f, "{:?}", other.to_string()),
        }
    }
}

impl PartialEq<i64> for Reply {
    fn eq(&self, other: &i64) -> bool {
        matches!(self, Reply::Integer(integer) if integer == other)
    }
}

impl PartialEq<&str> for Reply {
    fn eq(&self, other: &&str) -> bool {
        self.to_string().as_str() == *other
    }
}

impl PartialEq<String> for Reply {
    fn eq(&self, other: &String) -> bool {
        *self == other.as_str()
    }
}
