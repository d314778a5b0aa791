//! Reading one database at one instant.

use std::cell::Cell;

use causeway_polog::Dataset;
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use causeway_store::keyspace::{Database, Entry};
use causeway_store::value::{self, Value};

/// What one command runs with, and what it counts.
#[derive(Default)]
pub struct Call {
    /// The time is frozen for the command, and for a whole transaction or script.
    pub now_ms: u64,
    /// This state advances with each random draw.
    pub random_state: Cell<u64>,
    pub hits: Cell<u64>,
    pub misses: Cell<u64>,
    /// Lookups leave the keys' recency alone (CLIENT NO-TOUCH).
    pub no_touch: bool,
    /// The command is blocked, and runs again because one of its keys has changed.
    pub is_retry: bool,
}

/// Read access to one database, which shows live keys only.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub dataset: &'a Dataset,
    pub settings: &'a Settings,
    pub call: &'a Call,
    pub db: u8,
}

/// Declares `string`, `hash` and so on, which look up a key that must be of that type or absent.
macro_rules! typed_lookups {
    (
        kinds { $($variant:ident {
            name: $_name:literal, lookup: $name:ident, read: $value:ty, $($_rest:tt)*
        })* }
        spaces $_spaces:tt
    ) => {$(
        pub fn $name(self, key: &[u8]) -> Result<Option<&'a $value>> {
            match self.entry(key).map(Entry::value) {
                None => Ok(None),
                Some(Value::$variant(value)) => Ok(Some(value)),
                Some(_) => Err(Error::WRONG_TYPE),
            }
        }
    )*};
}

impl<'a> View<'a> {
    causeway_store::with_data_types!(typed_lookups);

    /// Looks a key up, which counts as a use of it.
    pub fn entry(self, key: &[u8]) -> Option<&'a Entry> {
        debug_assert!(!self.dataset.is_merging(key), "a key was read before its merge had ended");
        let entry = self.peek(key);
        let counter = if entry.is_some() { &self.call.hits } else { &self.call.misses };
        counter.set(counter.get() + 1);
        entry.inspect(|entry| {
            if !self.call.no_touch {
                self.database().usage().touch(entry);
            }
        })
    }

    /// Looks a key up and leaves no trace.
    #[inline]
    pub fn peek(self, key: &[u8]) -> Option<&'a Entry> {
        self.database().get(key).filter(|entry| entry.is_live(self.now_ms()))
    }

    /// Returns the database itself, expired keys included.
    #[inline]
    pub fn database(self) -> &'a Database {
        self.dataset.db(self.db)
    }

    pub fn in_db(self, db: u8) -> Self {
        Self { db, ..self }
    }

    pub fn now_ms(self) -> u64 {
        self.call.now_ms
    }

    pub fn random(self) -> fastrand::Rng {
        let mut source = fastrand::Rng::with_seed(self.call.random_state.get());
        let fork = source.fork();
        self.call.random_state.set(source.get_seed());
        fork
    }
}
