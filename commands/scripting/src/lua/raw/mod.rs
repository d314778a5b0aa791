//! A safe face for Lua's C interface, at the cost of that interface and no more.
//!
//! Lua raises an error by a long jump, which must not cross a Rust frame. General bindings guard
//! each call against that, which costs more than most scripts do. Here no call can raise: the
//! allocator refuses nothing while Rust runs, and each other cause is checked beforehand.

mod host;
mod memory;
mod stack;
mod state;
mod value;

pub use host::{Host, Raised, Returned};
pub use stack::Stack;
pub use state::{Kept, State};
pub use value::{Fault, NewTable, Table, Value};
