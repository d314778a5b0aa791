//! Error replies.

use std::borrow::Cow;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// Holds the text of an error reply, with its code.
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
    pub const OUT_OF_MEMORY: Error =
        Error::fixed("OOM command not allowed when used memory > 'maxmemory'.");
    pub const REPLY_TOO_LARGE: Error =
        Error::fixed("ERR the reply would exceed client-reply-limit");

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

    /// Returns the error for a subcommand whose arguments fit its arity but none of its forms.
    pub fn subcommand_syntax(request: &[&[u8]]) -> Self {
        let word = |at: usize| excerpt(request.get(at).copied().unwrap_or_default());
        let (container, subcommand) = (word(0).to_uppercase(), word(1));
        Self::new(format!(
            "ERR unknown subcommand or wrong number of arguments for '{subcommand}'. Try \
             {container} HELP."
        ))
    }

    /// Returns the reply of an EXEC that this error prevents.
    pub fn aborting_transaction(&self) -> Self {
        let reason = self.text().strip_prefix("ERR ").unwrap_or(self.text());
        Self::new(format!("EXECABORT Transaction discarded because of: {reason}"))
    }

    pub fn text(&self) -> &str {
        &self.0
    }
}

/// Returns the start of a client's word, for quoting in an error.
pub fn excerpt(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&word[..word.len().min(128)])
}
