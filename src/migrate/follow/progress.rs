//! How far this member has followed. The follower's threads update it, and REPLICAOF and INFO read
//! it.

use std::net::{self, TcpStream};
use std::time::Duration;

use causeway_engine::Info;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tracing::warn;

use super::source::Position;
use crate::migrate::replay::LeftOut;

/// After this many warnings, what is left out is only counted.
const MAX_WARNINGS: u64 = 1000;

#[derive(Default)]
pub struct Progress {
    status: Mutex<Status>,
    woken: Condvar,
}

#[derive(Default)]
pub struct Status {
    pub phase: Phase,
    /// The source's writes have been applied up to here. It is `None` until a copy is complete.
    pub position: Option<Position>,
    /// This says why the data here has parted from the source's, until a new copy begins.
    pub needs_copy: Option<&'static str>,
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub failures: u64,
    /// This says why the link is down.
    pub problem: Option<String>,
    /// This many keys and writes could not be applied since the last copy began.
    pub left_out: u64,
    pub first_left_out: Option<LeftOut>,
    /// Another thread cuts the link through this handle.
    pub socket: Option<TcpStream>,
    is_hurried: bool,
    is_dismissed: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Phase {
    #[default]
    Down,
    Copying,
    Streaming,
}

impl Status {
    /// Returns the position, if the data here is what the source held then.
    pub fn sound_position(&self) -> Option<&Position> {
        self.position.as_ref().filter(|_| self.needs_copy.is_none())
    }

    pub fn offset(&self) -> u64 {
        self.position.as_ref().map_or(0, |position| position.offset)
    }

    fn cut_link(&mut self) {
        let _ = self.socket.take().map(|socket| socket.shutdown(net::Shutdown::Both));
    }
}

impl Progress {
    /// INFO takes this under the engine's lock, so nobody may wait for that lock while holding it.
    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock()
    }

    /// Cuts the link, and tells the follower's threads to end.
    pub fn dismiss(&self) {
        let mut status = self.status();
        status.is_dismissed = true;
        status.cut_link();
        self.woken.notify_all();
    }

    pub fn is_dismissed(&self) -> bool {
        self.status().is_dismissed
    }

    /// Cuts the link, so that the next one starts with a full copy.
    pub fn demand_copy(&self, why: &'static str) {
        warn!("the data of the followed Redis must be copied again: {why}");
        let mut status = self.status();
        status.needs_copy = Some(why);
        status.cut_link();
    }

    /// Ends the present or the next [`Self::wait_to_dial`].
    pub fn hurry(&self) {
        self.status().is_hurried = true;
        self.woken.notify_all();
    }

    pub fn wait_to_dial(&self, delay: Duration) {
        let mut status = self.status();
        self.woken.wait_while_for(&mut status, |it| !it.is_dismissed && !it.is_hurried, delay);
        status.is_hurried = false;
    }

    pub fn wait_for_dismissal(&self, patience: Duration) {
        self.woken.wait_while_for(&mut self.status(), |it| !it.is_dismissed, patience);
    }

    pub fn leave_out(&self, left_out: LeftOut) {
        let mut status = self.status();
        status.left_out += 1;
        if status.left_out <= MAX_WARNINGS {
            warn!("of the followed Redis, left out {left_out}");
        }
        status.first_left_out.get_or_insert(left_out);
    }

    pub fn describe(&self, info: &mut Info) {
        let status = self.status();
        let link = if status.phase == Phase::Streaming { "up" } else { "down" };
        info.field("master_link_status", link);
        info.field("master_sync_in_progress", u8::from(status.phase == Phase::Copying));
        info.field("slave_repl_offset", status.offset());
        info.field("follow_full_syncs", status.full_syncs);
        info.field("follow_partial_syncs", status.partial_syncs);
        info.field("follow_failures", status.failures);
        info.field("follow_left_out", status.left_out);
    }
}
