//! State transfer: how a new or returning member gets the group's data.
//!
//! The *donor* announces the *joiner* and then sends its state, so whatever is stable anywhere is
//! in that state. The parts are numbered: the replication state, the application's chunks, the
//! unstable messages in memory, and an end mark. The joiner logs them as they come, and they take
//! effect with the last one, so a transfer that breaks off changes nothing.
//!
//! A transfer is never resumed. If a part is lost or the donor dies, the joiner applies again under
//! a new origin. Whom to ask, and whom to accept, is decided in `membership`.

mod donor;
mod joiner;

pub use donor::Donor;
pub use joiner::{Joiner, Received};
