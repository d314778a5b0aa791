//! The clients that wait for a state of the replica, as in WAIT and MESH SYNC.

use std::sync::Arc;

use causeway_replica::Replica;
use causeway_resp::Reply;

use crate::client::{Client, ClientId};

/// A check writes the reply and returns true once the wait is over. It must do so when its second
/// argument says that the time is up.
type Check = dyn FnMut(&Replica, bool, &mut Reply) -> bool + Send + Sync;

#[derive(Default)]
pub(crate) struct ConditionWaits(Vec<ConditionWait>);

struct ConditionWait {
    client: Arc<Client>,
    deadline_ms: Option<u64>,
    check: Box<Check>,
}

impl ConditionWaits {
    pub fn add(&mut self, client: Arc<Client>, deadline_ms: Option<u64>, check: Box<Check>) {
        self.0.push(ConditionWait { client, deadline_ms, check });
    }

    /// Runs every check, and answers the clients whose wait is over.
    pub fn poll(&mut self, replica: &Replica, now_ms: u64) {
        self.0.retain_mut(|ConditionWait { client, deadline_ms, check }| {
            let mut reply = Reply::new(client.protocol());
            let is_overdue = deadline_ms.is_some_and(|deadline_ms| now_ms >= deadline_ms);
            let is_done = check(replica, is_overdue, &mut reply);
            if is_done {
                client.mailbox.answer(&reply.bytes);
            }
            !is_done
        });
    }

    /// Ends a client's wait as its deadline would. Returns the client and the reply to send to it.
    pub fn interrupt(&mut self, id: ClientId, replica: &Replica) -> Option<(Arc<Client>, Reply)> {
        let at = self.0.iter().position(|wait| wait.client.id == id)?;
        let ConditionWait { client, mut check, .. } = self.0.remove(at);
        let mut reply = Reply::new(client.protocol());
        check(replica, true, &mut reply);
        Some((client, reply))
    }

    pub fn forget(&mut self, id: ClientId) {
        self.0.retain(|wait| wait.client.id != id);
    }

    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.0.iter().map(|wait| wait.client.id)
    }
}
