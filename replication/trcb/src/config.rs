//! What a node is told at its start, and what may be changed while it runs.

use bytes::Bytes;

use crate::level::FeatureLevel;

#[derive(Clone, Debug)]
pub struct Config {
    pub name: String,
    /// The user gave no name, so one found in the log wins.
    pub name_is_default: bool,
    /// The host and port that peers dial.
    pub address: String,
    /// A node with peers and no data waits to join or found a group.
    pub has_peers: bool,
    /// Whether the caller writes the node's records to a log.
    pub logged: bool,
    /// How many bytes an absent member may cost.
    pub backlog_limit: u64,
    /// How many bytes of unstable messages stay in memory when there is a log.
    pub memory_window: usize,
    /// The group's feature level does not rise above this while this node is a member.
    pub level_limit: FeatureLevel,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            name: "lone".to_owned(),
            name_is_default: false,
            address: String::new(),
            has_peers: false,
            logged: false,
            backlog_limit: 4 << 30,
            memory_window: 16 << 20,
            level_limit: FeatureLevel::LATEST,
        }
    }
}

/// A value that holds until it is set again.
#[derive(Clone, Debug)]
pub enum Setting {
    /// The peer list. A group is founded only from a list that is complete.
    Seeds { addresses: Vec<String>, is_complete: bool },
    /// A member or a link that is silent this long is taken to be gone. A value below three
    /// heartbeats is raised to that.
    TimeoutMs(u64),
    /// Replaces [`Config::level_limit`].
    LevelLimit(FeatureLevel),
    /// Replaces [`Config::backlog_limit`].
    BacklogLimit(u64),
    /// How many bytes of backlog the application keeps because messages are not stable.
    ApplicationBacklog(u64),
    /// How much memory the application keeps because messages are not stable, and how much that and
    /// the messages may take together.
    Memory { application_bytes: usize, limit_bytes: Option<usize> },
    /// Whether deliveries are stopped, as they are while the log cannot be written.
    HoldDeliveries(bool),
    /// Whether joiners are turned away, as they are while this member's data is known to be wrong.
    WithholdState(bool),
    /// Whether events are recorded for a causality checker.
    Tracing(bool),
    /// What the application says of this member to all that reach it. It travels with the reports,
    /// so it is neither ordered nor stored. One above [`MAX_PROFILE_BYTES`] is not sent.
    ///
    /// [`MAX_PROFILE_BYTES`]: crate::MAX_PROFILE_BYTES
    Profile(Bytes),
}
