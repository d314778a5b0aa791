//! What a caller can tell a node, and what an operator can ask of it.

use bytes::Bytes;

use crate::delivery::{Fetch, LogMark};
use crate::network::LinkId;

/// Something that has happened on a link, on the disk or to a client.
#[derive(Debug)]
pub enum Input {
    /// A frame has come. An empty one only shows that the link lives.
    Frame(LinkId, Bytes),
    /// The link's connection has ended, or could not be made.
    LinkDown(LinkId),
    /// All records before the mark would survive a power loss.
    LogSynced(LogMark),
    /// The log has been read for a fetch. There are no records if it lacks the first.
    Fetched(Fetch, Vec<Bytes>),
    /// A client waits for the peers' progress, so they should report it at once.
    ClientWaits,
    /// Something waits for messages to become stable, so the log should be synced at once too.
    StabilityAwaited,
}

/// An operator's order.
#[derive(Clone, Copy, Debug)]
pub enum Request<'a> {
    /// Starts to join the group at an address. The view's `join_outcome` tells how it ends.
    Join { address: &'a str },
    /// Starts to leave the group. The view's `leave_outcome` tells how it ends.
    Leave,
    /// Starts to remove a member that has no link here. It is done when the member has no seat.
    Forget { name: &'a str, may_force: bool },
    /// Cuts or restores the links to these members, or to all if there are no names.
    Pause { names: &'a [&'a str], is_paused: bool },
    /// Starts to replace this member's state with the group's, from the donor if that answers.
    Resync { donor: &'a str },
}
