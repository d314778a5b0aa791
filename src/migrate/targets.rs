//! Finds the members that an import or an export talks to: the one named, or each shard's primary.

use anyhow::Result;
use causeway_store::keyspace::{SlotSet, slot_of};

use crate::client::{self, Connection, Frame, ServerArgs};

pub struct Target {
    pub connection: Connection,
    /// This is `None` outside a cluster.
    pub slots: Option<SlotSet>,
}

impl Target {
    pub fn holds(&self, key: &[u8]) -> bool {
        self.slots.as_ref().is_none_or(|slots| slots.contains(slot_of(key)))
    }
}

pub fn connect(server: &ServerArgs) -> Result<Vec<Target>> {
    let mut connection = server.connect()?;
    connection.queue(&["CLUSTER", "MYID"]);
    connection.flush()?;
    if let Frame::Error(_) = connection.read()? {
        return Ok(vec![Target { connection, slots: None }]);
    }
    let mut shards = client::list_shards(&mut connection)?;
    client::confirm_owners(server, &mut shards)?;
    let owners = shards.into_iter().filter(|shard| !shard.slots.is_empty());
    owners.map(|it| Ok(Target { connection: it.connect(server)?, slots: Some(it.slots) })).collect()
}
