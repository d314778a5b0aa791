//! The handlers of the commands that work on the session or the server, each beside its entry in
//! the table. Those of the data types are in `causeway_data`.

pub(crate) mod acl;
pub(crate) mod admin;
mod client;
pub(crate) mod cluster;
pub(crate) mod connection;
pub(crate) mod mesh;
pub(crate) mod migrate;
pub(crate) mod persistence;
pub(crate) mod pubsub;
pub(crate) mod replication;
pub(crate) mod sentinel;
pub(crate) mod shard;
pub(crate) mod transaction;
