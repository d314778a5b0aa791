//! One line of a history file.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
pub struct Operation {
    pub client: String,
    pub op: Verb,
    pub key: String,
    /// The value is `null` for a read that found no key.
    pub value: Option<String>,
    /// This is true for a write that got no reply, and so may or may not have happened.
    #[serde(default)]
    pub unknown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    Read,
    Write,
}
