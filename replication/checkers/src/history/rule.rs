//! The guarantees that a history can break.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rule {
    #[error("each write needs a value of its own")]
    UniqueValues,
    #[error("no client wrote this value")]
    ThinAir,
    #[error("the value depends on this very read")]
    Cycle,
    #[error("read-your-writes")]
    ReadYourWrites,
    #[error("monotonic reads")]
    MonotonicReads,
    #[error("causal staleness")]
    CausalStaleness,
    #[error("writes-follow-reads")]
    WritesFollowReads,
    #[error("reads disagree on the order of concurrent writes")]
    Convergence,
}

/// A finding holds the index of the operation at fault, the rule, and the index of the write that
/// the operation missed.
pub(super) type Finding = (usize, Rule, Option<usize>);
