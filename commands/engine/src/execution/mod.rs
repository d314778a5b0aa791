//! Runs one request: checks it, calls its handler, and accounts for it.
//!
//! `admission` says whether a request may run, and `dispatch` runs it in a [`Context`], or has
//! `forwarding` send it to the lead, with those that `pipelining` adds. `notes` runs what other
//! members have forwarded to this one.

mod admission;
mod context;
mod dispatch;
mod forwarding;
mod notes;
mod pausing;
mod pipelining;
mod redirection;
mod script_caller;
mod sentinel_port;

pub(crate) use self::context::{Command, Context, Control, Handlers};
pub(crate) use self::notes::NoteExchange;
pub(crate) use self::pipelining::extend_pipeline;
