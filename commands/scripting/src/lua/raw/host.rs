//! What running Lua code asks of Rust.

use super::stack::Stack;
use super::value::{Fault, NewTable, Value};

pub trait Host {
    /// Runs the function that [`Stack::native`] made with this number.
    fn call<'s>(&mut self, number: usize, lua: &mut Stack<'s>) -> Result<Returned<'s>, Raised>;

    /// Returns why the code must stop, if it must. It is asked every thousand instructions.
    fn objection(&mut self) -> Option<&'static str>;
}

pub enum Returned<'s> {
    Nothing,
    One(Value<'s>),
    /// The values are the table's items.
    Many(NewTable<'s>),
}

/// Scripts catch each of these as a plain string or table.
pub enum Raised {
    /// The message is raised as a string, after the script's line.
    Message(String),
    /// The message is raised as it is.
    Objection(&'static str),
    /// An error reply, with its code, is raised as a table.
    Reply(causeway_resp::Error),
}

impl From<Fault> for Raised {
    fn from(fault: Fault) -> Self {
        Self::Message(fault.0.to_owned())
    }
}

impl From<causeway_resp::Error> for Raised {
    fn from(error: causeway_resp::Error) -> Self {
        Self::Reply(error)
    }
}
