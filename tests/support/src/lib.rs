//! Starts Causeway processes on loopback for tests, and talks to them.
//!
//! ```no_run
//! # const CAUSEWAY: &str = "";
//! // const CAUSEWAY: &str = env!("CARGO_BIN_EXE_causeway");
//! let group = causeway_harness::Group::start(CAUSEWAY, "abc", &["--appendonly", "no"]);
//! group.split();
//! assert_eq!(group["a"].call("INCR n"), 1);
//! assert_eq!(group["b"].call("INCR n"), 1);
//! group.heal();
//! assert_eq!(group["c"].call("GET n"), "2");
//! ```
//!
//! Whatever goes wrong panics with the reason, except in the functions named `try_*`. A process
//! ends when its [`Node`] is dropped, and its log is shown if the test is failing.

mod client;
mod group;
mod load;
mod node;
mod port;
mod reply;

use std::time::{Duration, Instant};

pub use client::{Client, Request};
pub use group::Group;
pub use load::{Load, fill};
pub use node::Node;
pub use port::Port;
pub use reply::Reply;
pub use rustix::process::Signal;

/// Any wait fails after this long. The limit is generous because tests share loaded machines.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `condition` holds, and panics with `what` if it does not within [`PATIENCE`].
#[track_caller]
pub fn until(what: &str, condition: impl FnMut() -> bool) {
    until_within(PATIENCE, what, condition);
}

/// Waits as [`until`] does, with a limit of its own.
#[track_caller]
pub fn until_within(limit: Duration, what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    let mut pause = Duration::from_millis(1);
    while !condition() {
        assert!(start.elapsed() < limit, "not within {limit:?}: {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(20));
    }
}

/// Picks a test's size: `long` if `CAUSEWAY_LONG=1` is set, else `short`.
pub fn short_or_long<T>(short: T, long: T) -> T {
    if std::env::var_os("CAUSEWAY_LONG").is_some_and(|value| value == "1") { long } else { short }
}
