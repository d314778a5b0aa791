//! Finds the shards of a cluster, for the subcommands that work on all of them.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use causeway_store::keyspace::SlotSet;

use super::{Connection, Frame, ServerArgs, array, bulk};

/// A shard, as a member sees it.
#[derive(Clone, Debug)]
pub struct Shard {
    pub name: String,
    pub id: String,
    pub slots: SlotSet,
    /// This is its primary's HOST:PORT, if it has one.
    pub primary: Option<String>,
    pub answers: bool,
}

impl Shard {
    pub fn connect(&self, server: &ServerArgs) -> Result<Connection> {
        let address = self.primary.as_deref().and_then(|primary| primary.rsplit_once(':'));
        let (host, port) =
            address.with_context(|| format!("shard {} has no primary", self.name))?;
        server.connect_to(host, port.parse()?)
    }
}

/// Returns the shards in the order of their names, as the member at the other end sees them.
pub fn list_shards(connection: &mut Connection) -> Result<Vec<Shard>> {
    let shard = |row| {
        let mut fields = fields(row)?;
        let answers = fields.get("answers").is_some_and(|flag| flag == "1");
        let mut text = |name| fields.remove(name);
        let slots = text("slots").filter(|slots| !slots.is_empty()).map(|slots| slots.parse());
        Ok(Shard {
            slots: slots.transpose().map_err(anyhow::Error::msg)?.unwrap_or_default(),
            name: text("name").context("a shard has no name")?,
            id: text("id").context("a shard has no identity")?,
            primary: text("primary"),
            answers,
        })
    };
    array(connection.call(&["SHARD", "LIST"])?)?.into_iter().map(shard).collect()
}

/// Describes the moves out of and into the shard at the other end.
pub fn list_moves(connection: &mut Connection) -> Result<Vec<String>> {
    let describe = |row| {
        let mut fields = fields(row)?;
        let [slots, from, to, stage] =
            ["slots", "from", "to", "stage"].map(|it| fields.remove(it).unwrap_or_default());
        Ok(format!("Slots {slots} are moving from {from} to {to}: {stage}"))
    };
    array(connection.call(&["SHARD", "MOVES"])?)?.into_iter().map(describe).collect()
}

/// Reads a map's fields as text that is safe to print. A nil is left out.
fn fields(map: Frame) -> Result<BTreeMap<String, String>> {
    let text = |frame| match frame {
        Frame::Integer(number) => Some(number.to_string()),
        other => Some(String::from_utf8_lossy(&bulk(other).ok()?).replace(char::is_control, "?")),
    };
    let mut words = array(map)?.into_iter().map(text);
    let pairs = std::iter::from_fn(|| Some(words.next()?.zip(words.next()?)));
    Ok(pairs.flatten().collect())
}

/// Asks each of the shards which slots it owns, since news of a move takes a moment to spread. Fails
/// unless the answers name one owner for every slot.
pub fn confirm_owners(server: &ServerArgs, shards: &mut [Shard]) -> Result<()> {
    for shard in shards.iter_mut().filter(|shard| shard.answers || !shard.slots.is_empty()) {
        let mut seen = list_shards(&mut shard.connect(server)?)?.into_iter();
        shard.slots = seen.find(|it| it.id == shard.id).context("a shard has been replaced")?.slots;
    }
    let mut owned: Vec<_> = shards.iter().flat_map(|shard| shard.slots.iter()).collect();
    owned.sort_unstable();
    ensure!(owned.into_iter().eq(SlotSet::all().iter()), "slots are changing their owner");
    Ok(())
}
