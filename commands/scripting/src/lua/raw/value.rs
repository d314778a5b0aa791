//! Lua's values, as Rust sees them while they are on a stack.

use std::ffi::c_int;
use std::marker::PhantomData;
use std::ops::Deref;

/// Says why a value could not be made or stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fault(pub &'static str);

impl Fault {
    pub const MEMORY: Self = Self("not enough memory");
}

impl From<Fault> for causeway_resp::Error {
    fn from(fault: Fault) -> Self {
        Self::new(format!("ERR {}", fault.0))
    }
}

#[derive(Clone, Copy)]
pub enum Value<'s> {
    Nil,
    Boolean(bool),
    Number(f64),
    /// This is `cjson.null`.
    Null,
    String(Text<'s>),
    Table(Table<'s>),
    Function(Slot<'s>),
    Thread(Slot<'s>),
}

/// A place on the stack, which keeps its value from the garbage collector for `'s`.
#[derive(Clone, Copy)]
pub struct Slot<'s>(pub(super) c_int, pub(super) PhantomData<&'s ()>);

#[derive(Clone, Copy)]
pub struct Text<'s> {
    pub(super) slot: Slot<'s>,
    pub bytes: &'s [u8],
}

#[derive(Clone, Copy)]
pub struct Table<'s>(pub(super) Slot<'s>);

/// A table that Rust is filling. Rust writes to no other.
pub struct NewTable<'s> {
    pub(super) table: Table<'s>,
    pub(super) len: usize,
}

impl<'s> Value<'s> {
    /// Returns the name that Lua's `type` gives.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::Null => "userdata",
            Self::String(_) => "string",
            Self::Table(_) => "table",
            Self::Function(_) => "function",
            Self::Thread(_) => "thread",
        }
    }

    pub fn is_nil(self) -> bool {
        matches!(self, Self::Nil)
    }

    /// Returns a number that is whole, and is not a negative zero.
    pub fn as_integer(self) -> Option<i64> {
        let Self::Number(number) = self else { return None };
        let is_exact = (number as i64 as f64).to_bits() == number.to_bits();
        (is_exact && number < i64::MAX as f64).then_some(number as i64)
    }

    pub fn as_bytes(self) -> Option<&'s [u8]> {
        let Self::String(text) = self else { return None };
        Some(text.bytes)
    }
}

impl<'s> NewTable<'s> {
    /// Returns how many entries it has been given.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn as_table(&self) -> Table<'s> {
        self.table
    }

    /// Lets the next item take the place of the last.
    pub fn drop_last(&mut self) {
        self.len = self.len.saturating_sub(1);
    }
}

impl<'s> From<NewTable<'s>> for Value<'s> {
    fn from(new: NewTable<'s>) -> Self {
        Self::Table(new.table)
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes
    }
}
