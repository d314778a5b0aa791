//! Describes the shards and the moves to an operator.

use serde::Serialize;

use super::Shards;
use super::format::{Move, Stage};
use crate::data_access::DataAccess;
use crate::host::Info;

#[derive(Debug, Serialize)]
pub struct ShardReport {
    pub name: String,
    pub slots: String,
    pub is_own: bool,
    pub answers: bool,
    pub primary: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct MoveReport {
    pub slots: String,
    pub from: String,
    pub to: String,
    pub stage: &'static str,
    /// Only the member that sends the keys counts them.
    pub copied_keys: Option<u64>,
}

pub fn moves(shards: &Shards) -> Vec<MoveReport> {
    let registry = &shards.registry;
    let report = |(stage, plan): &(Stage, Move)| MoveReport {
        slots: plan.slots().to_string(),
        from: registry.name_of(plan.source).to_owned(),
        to: registry.name_of(plan.grant.owner).to_owned(),
        stage: match stage {
            _ if registry.is_handed_over(*stage, plan) => "clearing",
            Stage::Copying => "copying",
            Stage::Fenced => "fenced",
            Stage::Complete => "complete",
            Stage::Undone => "undone",
        },
        copied_keys: shards.departures.copied_keys(plan.id()),
    };
    registry.departures.values().chain(registry.arrivals.values()).map(report).collect()
}

/// Adds lines to INFO cluster.
pub fn write_info(shards: &Shards, data: &DataAccess, now_ms: u64, info: &mut Info) {
    if data.replica.dataset().db(0).slot_index().is_none() {
        return;
    }
    let (own, registry) = (data.replica.broadcast().group(), &shards.registry);
    let answers = |shard| shards.gossip.directory.get(shard).is_some_and(|it| it.answers(now_ms));
    let silent = registry.current_shards().filter(|&(shard, _)| shard != own && !answers(shard));
    info.field("shard_name", data.settings.shard_name());
    info.field("shard_count", registry.current_shards().count().max(1));
    info.field("shard_silent", silent.count());
    info.field("shard_slots", shards.own_slots(own).len());
    info.field("shard_moves_out", registry.departures.len());
    info.field("shard_moves_in", registry.arrivals.len());
    info.field("shard_sent_keys", shards.departures.sent_keys);
    info.field("shard_problem", shards.gossip.problem.as_deref().unwrap_or_default());
}
