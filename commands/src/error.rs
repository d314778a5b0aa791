//! Error replies.

use std::borrow::Cow;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// The text of an error reply, with its code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(Cow<'static, str>);

impl Error {
    pub const SYNTAX: Error = Error::fixed("ERR syntax error");
    pub const WRONG_TYPE: Error =
        Error::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Error = Error::fixed("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Error = Error::fixed("ERR value is not a valid float");
    pub const NOT_POSITIVE: Error = Error::fixed("ERR value is out of range, must be positive");
    pub const NO_SUCH_KEY: Error = Error::fixed("ERR no such key");
    pub const OVERFLOW: Error = Error::fixed("ERR increment or decrement would overflow");

    /// `text` starts with its code, such as `ERR`.
    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    /// `text` starts with its code, such as `ERR`.
    pub fn new(text: String) -> Self {
        Self(Cow::Owned(text))
    }

    pub fn arity(command: &str) -> Self {
        Self::new(format!("ERR wrong number of arguments for '{command}' command"))
    }

    pub fn text(&self) -> &str {
        &self.0
    }
}
