//! All of the I/O of the `causeway` program. Only the program is a stable interface.
//!
//! Each module uses only those on the lines below its own:
//!
//! ```text
//! cli
//! server  check  history
//! migrate
//! mesh  storage  http  client
//! shared  net
//! config
//! ```

mod check;
pub mod cli;
mod client;
mod config;
mod history;
mod http;
mod mesh;
mod migrate;
mod net;
mod server;
mod shared;
pub mod storage;
