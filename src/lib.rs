//! All of the I/O of the `causeway` program. Only the program is a stable interface.

pub mod check;
pub mod cli;
pub mod config;
pub mod http;
pub mod mesh;
pub mod migrate;
pub mod server;
pub mod storage;
