//! A task is work that a command asks of the host. A responder takes its result to the client.

use std::sync::Arc;

use causeway_resp::{Error, Reply, Result};

use super::migration::Migration;
use crate::client::Client;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// The host writes a snapshot.
    Save,
    Shutdown {
        save: Option<bool>,
        force: bool,
    },
    /// The host follows the Redis at this address and port, or stops following.
    Follow(Option<(String, u16)>),
    /// The host gives free memory back to the system.
    PurgeMemory,
    /// The host sends keys to another server, then calls `Engine::finish_migration`.
    Migrate(Box<Migration>),
    /// The host calls `Engine::run_forwarded_script` until no script is left, on a thread that
    /// serves no client.
    RunScripts,
}

/// Answers the client that waits for a [`Task`], if one does. It needs no lock.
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
