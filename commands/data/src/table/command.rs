//! One row of the command table.

use std::convert::Infallible;

use causeway_resp::{Args, Reply, Result};

use crate::{View, Writer};

/// A handler writes one reply, or returns an error that replaces whatever it wrote.
#[derive(Clone, Copy)]
pub enum Handler<Control: 'static = Infallible> {
    /// The handler runs under the shared lock.
    Read(fn(View, Args, &mut Reply) -> Result),
    Write(fn(&mut Writer, Args, &mut Reply) -> Result),
    /// The handler needs more than the data, and so has a type that a higher layer chooses.
    Control(Control),
    /// The second word picks one of these, whose arities count both words. HELP is added. A
    /// container whose arity lets it stand alone then runs the first.
    Container(&'static [Command<Control>]),
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// The command is refused when memory is full.
        const DENY_OOM = 1 << 2;
        const FAST = 1 << 3;
        const BLOCKING = 1 << 4;
        const ADMIN = 1 << 5;
        const DANGEROUS = 1 << 6;
        const PUBSUB = 1 << 7;
        const NO_SCRIPT = 1 << 8;
        /// The command is allowed before the data is loaded.
        const LOADING = 1 << 9;
        const NO_AUTH = 1 << 10;
        const NO_MULTI = 1 << 11;
        /// The command is allowed while a script runs past its time limit.
        const ALLOW_BUSY = 1 << 12;
        /// The command's arguments are kept out of MONITOR and SLOWLOG.
        const SECRET = 1 << 13;
        /// The command may issue operations without being a write, as PUBLISH and EVAL do.
        const MAY_REPLICATE = 1 << 14;
        /// The command runs at once inside MULTI.
        const IMMEDIATE = 1 << 15;
        /// The command is allowed on a RESP2 connection that has subscribed.
        const SUBSCRIBER = 1 << 16;
    }
}

/// Where a request's keys are. Positions count the command's name as 0.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    /// A negative `last` counts from the end.
    Range {
        first: usize,
        last: isize,
        step: usize,
    },
    /// The word at `at` counts the keys after it. With `destination`, word 1 is a key too.
    Counted {
        at: usize,
        destination: bool,
    },
    /// Returns the positions; must accept any request of the right arity.
    Found(fn(&[&[u8]]) -> Vec<usize>),
}

impl Keys {
    pub const FIRST: Keys = Keys::range(1, 1);
    pub const TWO: Keys = Keys::range(1, 2);
    pub const ALL: Keys = Keys::range(1, -1);

    pub const fn range(first: usize, last: isize) -> Keys {
        Keys::Range { first, last, step: 1 }
    }
}

/// How a write merges with concurrent ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// The command replaces or deletes whole keys, and the later stamp wins.
    Key,
    /// The command sets or removes elements, and an add beats a concurrent remove.
    Element,
    /// The command is applied with concurrent writes in stamp order.
    Ordered,
    /// The command removes elements that were chosen at its origin.
    Pop,
    /// The later deadline written wins.
    Deadline,
    Stream,
    Document,
    /// The effects of the commands inside travel as one.
    Atomic,
    /// The command is refused in a group.
    LoneOnly,
}

#[derive(Clone, Copy)]
pub struct Command<Control: 'static = Infallible> {
    /// The name is in lower case.
    pub name: &'static str,
    /// This is the number of words, name included. A negative number means "at least".
    pub arity: i8,
    pub handler: Handler<Control>,
    pub flags: Flags,
    pub keys: Keys,
    pub rule: Option<Rule>,
    pub summary: &'static str,
    /// This says how the command differs from Redis's, if it does.
    pub difference: &'static str,
}

impl<Control: Copy> Command<Control> {
    /// Describes a read of the key in word 1, unless [`keys`](Self::keys) says otherwise.
    pub const fn read(
        name: &'static str,
        arity: i8,
        run: fn(View, Args, &mut Reply) -> Result,
    ) -> Self {
        Self::new(name, arity, Handler::Read(run)).flags(Flags::READONLY).keys(Keys::FIRST)
    }

    /// Describes a write to the key in word 1, unless [`keys`](Self::keys) says otherwise.
    pub const fn write(
        name: &'static str,
        arity: i8,
        run: fn(&mut Writer, Args, &mut Reply) -> Result,
        rule: Rule,
    ) -> Self {
        Self::new(name, arity, Handler::Write(run)).flags(Flags::WRITE).keys(Keys::FIRST).rule(rule)
    }

    pub const fn control(name: &'static str, arity: i8, run: Control) -> Self {
        Self::new(name, arity, Handler::Control(run))
    }

    pub const fn container(name: &'static str, subcommands: &'static [Self]) -> Self {
        Self::new(name, -2, Handler::Container(subcommands))
    }

    pub const fn new(name: &'static str, arity: i8, handler: Handler<Control>) -> Self {
        let (flags, keys) = (Flags::empty(), Keys::None);
        Self { name, arity, handler, flags, keys, rule: None, summary: "", difference: "" }
    }

    /// Returns the same description, with a handler of another layer's type.
    pub fn with_handler<Other>(&self, handler: Handler<Other>) -> Command<Other> {
        let Self { name, arity, flags, keys, rule, summary, difference, .. } = *self;
        Command { name, arity, handler, flags, keys, rule, summary, difference }
    }

    pub const fn flags(self, more: Flags) -> Self {
        Self { flags: self.flags.union(more), ..self }
    }

    pub const fn fast(self) -> Self {
        self.flags(Flags::FAST)
    }

    pub const fn grows(self) -> Self {
        self.flags(Flags::DENY_OOM)
    }

    pub const fn keys(self, keys: Keys) -> Self {
        Self { keys, ..self }
    }

    pub const fn rule(self, rule: Rule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    pub const fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub const fn differs(self, difference: &'static str) -> Self {
        Self { difference, ..self }
    }
}
