//! Redis's protocol as a server speaks it: requests, their arguments, replies and errors.

mod args;
mod error;
pub mod glob;
pub mod reply;
pub mod request;

pub use args::Args;
pub use error::{Error, Result, excerpt};
pub use reply::Reply;
