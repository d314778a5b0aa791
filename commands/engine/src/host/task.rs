//! Work that commands ask of the host, and the way its result reaches the client.

use std::sync::Arc;

use causeway_resp::{Error, Reply, Result};

use super::migration::Migration;
use crate::client::Client;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Writes a snapshot.
    Save,
    Shutdown {
        save: Option<bool>,
        force: bool,
    },
    /// Follows the Redis at this host and port, or stops following.
    Follow(Option<(String, u16)>),
    /// Gives free memory back to the system.
    PurgeMemory,
    /// Sends keys to another server, then calls `Engine::finish_migration`.
    Migrate(Box<Migration>),
    /// Calls `Engine::run_forwarded_script` until none is left, on a thread that serves no client.
    RunScripts,
}

/// Answers the client that waits for a [`Task`], if one does. Needs no lock.
pub struct Responder(pub(crate) Option<Arc<Client>>);

impl Responder {
    /// Answers `OK` or the error.
    pub fn finish(self, result: Result) {
        self.finish_with(|reply| match result {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(&error),
        });
    }

    pub fn finish_with(mut self, write: impl FnOnce(&mut Reply)) {
        if let Some(client) = self.0.take() {
            client.answer_with(write);
        }
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if let Some(client) = self.0.take() {
            let error = Error::fixed("ERR the server could not carry out this command");
            client.answer_with(|reply| reply.error(&error));
        }
    }
}
