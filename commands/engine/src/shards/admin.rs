//! What an operator can ask of a shard.

use causeway_resp::{Error, Result, excerpt};
use causeway_store::keyspace::SlotSet;

use super::format::{Grant, Move, ShardId, ShardRecord};
use super::moves::Outcome;
use super::registry::Field;
use super::{Parts, Shards};

/// A claim outranks the grants of this many moves that its shard has not heard of.
const CLAIM_EPOCHS: u64 = 1 << 20;

impl Shards {
    pub fn begin_move(&mut self, parts: Parts, slots: SlotSet, target: &[u8]) -> Result<Outcome> {
        let (own, now_ms) = (parts.data.replica.broadcast().group(), parts.now_ms);
        let answering = |shard| self.gossip.directory.get(shard).filter(|it| it.answers(now_ms));
        let named = self.named(target)?;
        if named.contains(&own) {
            return Err(Error::fixed("ERR a shard cannot move slots to itself"));
        }
        let site = parts.primaries.choice.site();
        let found = named.iter().find_map(|&shard| Some((shard, answering(shard)?.primary(site)?)));
        let (owner, receiver) = found.ok_or(Error::fixed("TRYAGAIN that shard does not answer"))?;
        let is_foreign = |grant: Option<&Grant>| grant.is_none_or(|grant| grant.owner != own);
        if let Some((run, _)) = self.registry.map.runs_of(&slots).find(|(_, it)| is_foreign(*it)) {
            let slot = run.start();
            return Err(Error::new(format!("ERR slot {slot} does not belong to this shard")));
        }
        let member = &mut parts.member(&self.registry, &mut self.post);
        member.check_fit_to_move()?;
        let move_id = member.write(|writer| writer.view().random().u64(1..));
        let epoch = self.registry.map.epoch_of(&slots).saturating_add(1);
        let plan = Move {
            grant: Grant { epoch, owner, move_id, slots },
            source: own,
            sender: member.group().origin(),
            receiver: receiver.member.origin,
        };
        self.departures.start(member, plan, receiver.peer_address.clone())
    }

    /// Returns whether there was a move that could still be undone.
    pub fn abort_move(&mut self, parts: Parts) -> Result<bool> {
        parts.data.write_refusal().map_or(Ok(()), Err)?;
        let member = &mut parts.member(&self.registry, &mut self.post);
        let reason = || Error::fixed("ERR the move was aborted");
        let ids = self.registry.departures.keys();
        Ok(ids.filter(|&&id| self.departures.undo(member, id, reason())).count() > 0)
    }

    /// Removes the shards of this name that own no slot.
    pub fn remove_shard(&mut self, parts: Parts, name: &[u8]) -> Result {
        parts.data.write_refusal().map_or(Ok(()), Err)?;
        let (own, owners) =
            (parts.data.replica.broadcast().group(), self.registry.map.slots_by_owner());
        let mut doomed = self.named(name)?;
        let is_in_move = |shard: ShardId| {
            let mut moves = self.registry.departures.values();
            moves.any(|(_, plan)| plan.grant.owner == shard)
        };
        if doomed == [own] {
            return Err(Error::fixed("ERR send this to a member of another shard"));
        }
        doomed.retain(|&shard| shard != own && !owners.contains_key(&shard) && !is_in_move(shard));
        if doomed.is_empty() {
            return Err(Error::fixed("ERR that shard has slots; move them away first"));
        }
        let member = &mut parts.member(&self.registry, &mut self.post);
        for shard in doomed {
            let record = ShardRecord { is_removed: true, ..self.registry.shards[&shard].clone() };
            member.record(Field::Shard(shard), &record);
        }
        Ok(())
    }

    /// Takes slots without their keys, from a shard that is lost for good.
    pub fn claim(&mut self, parts: Parts, slots: SlotSet) -> Result {
        parts.data.write_refusal().map_or(Ok(()), Err)?;
        if !self.is_sharded() {
            return Err(Error::fixed("ERR this group has met no other shard"));
        }
        let member = &mut parts.member(&self.registry, &mut self.post);
        let answers =
            |shard| self.gossip.directory.get(shard).is_some_and(|it| it.answers(member.now_ms));
        if let Some(owner) =
            slots.iter().filter_map(|it| self.registry.map.owner_of(it)).find(|&it| answers(it))
        {
            let name = self.registry.name_of(owner);
            return Err(Error::new(format!(
                "ERR shard '{name}' answers, so it can move its slots"
            )));
        }
        let epoch = self.registry.map.epoch_of(&slots).saturating_add(CLAIM_EPOCHS);
        let move_id = member.write(|writer| writer.view().random().u64(1..));
        let grant = Grant { epoch, owner: member.shard(), move_id, slots };
        member.record(grant.field(), &grant);
        Ok(())
    }

    /// Two shards share a name if a group has taken the place of one that was lost.
    fn named(&self, name: &[u8]) -> Result<Vec<ShardId>> {
        let named = self.registry.current_shards().filter(|(_, it)| it.name.as_bytes() == name);
        let shards: Vec<_> = named.map(|(shard, _)| shard).collect();
        match shards.is_empty() {
            true => Err(Error::new(format!("ERR no other shard is named '{}'", excerpt(name)))),
            false => Ok(shards),
        }
    }
}
