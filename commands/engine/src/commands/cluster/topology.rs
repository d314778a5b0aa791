//! The commands that describe the shards and their members.

use causeway_resp::{Args, Error, Reply, Result, excerpt};
use causeway_store::keyspace::SLOTS;

use super::require_cluster;
use crate::execution::Context;
use crate::host::Info;
use crate::primary::Member;
use crate::shards::topology::Shard;

/// A member keeps its ID across restarts, and every member works out the same one.
pub fn node_id(context: &Context, name: &str) -> String {
    id_in(context.replica().broadcast().group(), name)
}

fn id_in(group: u64, name: &str) -> String {
    sha1_smol::Sha1::from(format!("{group} {name}")).digest().to_string()
}

pub fn own_id(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    reply.bulk(node_id(context, context.replica().broadcast().name()));
    Ok(())
}

/// No member has an empty name, so this is no node's ID.
pub fn shard_id(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    reply.bulk(node_id(context, ""));
    Ok(())
}

pub fn info(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let shards = all_shards(context)?;
    let served = shards.iter().filter(|shard| shard.primary.is_some());
    let assigned: usize = served.clone().map(|shard| shard.slots.len()).sum();
    let epoch = context.state.primaries.choice.epoch();
    let mut info = Info::default();
    info.field("cluster_state", if assigned == usize::from(SLOTS) { "ok" } else { "fail" });
    info.field("cluster_slots_assigned", assigned);
    info.field("cluster_slots_ok", assigned);
    info.field("cluster_slots_pfail", 0);
    info.field("cluster_slots_fail", 0);
    info.field("cluster_known_nodes", shards.iter().flat_map(Shard::members).count());
    info.field("cluster_size", served.filter(|shard| !shard.slots.is_empty()).count());
    info.field("cluster_current_epoch", epoch);
    info.field("cluster_my_epoch", epoch);
    reply.verbatim(&info.text);
    Ok(())
}

/// Answers CLUSTER SLOTS, which leaves out the replicas that a client should not read from.
pub fn ranges(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let shards = all_shards(context)?;
    let served = shards.iter().filter(|shard| shard.primary.is_some());
    reply.array(served.clone().map(|shard| shard.slots.ranges().len()).sum());
    for shard in served {
        let replicas = shard.replicas.iter().copied().filter(|member| member.is_caught_up());
        let members = Vec::from_iter(shard.primary.into_iter().chain(replicas));
        for range in shard.slots.ranges() {
            reply.array(2 + members.len());
            reply.integer((*range.start()).into());
            reply.integer((*range.end()).into());
            for member in &members {
                let (host, port) = member.address(context.session.entrance.is_tls);
                reply.array(4);
                reply.bulk(host);
                reply.integer(port.into());
                reply.bulk(id_in(shard.id, &member.name));
                reply.map(0);
            }
        }
    }
    Ok(())
}

pub fn shards(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let shards = all_shards(context)?;
    reply.array(shards.len());
    for shard in &shards {
        let ranges = Vec::from_iter(shard.slots.ranges().filter(|_| shard.primary.is_some()));
        reply.map(2);
        reply.name("slots").array(2 * ranges.len());
        let ends = ranges.iter().flat_map(|range| [*range.start(), *range.end()]);
        ends.for_each(|slot| reply.integer(slot.into()));
        reply.name("nodes").array(shard.members().count());
        shard.members().for_each(|member| write_node(shard, member, reply));
    }
    Ok(())
}

fn write_node(shard: &Shard, member: &Member, reply: &mut Reply) {
    let (contact, (host, _)) = (&member.profile.contact, member.address(false));
    let ports = [("port", contact.port), ("tls-port", contact.tls_port)];
    let ports = ports.iter().filter(|(_, port)| *port != 0);
    let is_primary = is_primary(shard, member);
    let health = match member.is_reachable {
        false => "fail",
        true if is_primary || member.is_caught_up() => "online",
        true => "loading",
    };
    reply.map(6 + ports.clone().count());
    reply.name("id").bulk(id_in(shard.id, &member.name));
    ports.for_each(|&(name, port)| reply.name(name).integer(port.into()));
    reply.name("ip").bulk(host);
    reply.name("endpoint").bulk(host);
    reply.name("role").bulk(if is_primary { "master" } else { "replica" });
    reply.name("replication-offset").integer(0);
    reply.name("health").bulk(health);
}

pub fn nodes(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let mut text = String::new();
    for shard in &all_shards(context)? {
        text.extend(shard.members().map(|member| node_line(context, shard, member) + "\n"));
    }
    reply.verbatim(&text);
    Ok(())
}

pub fn replicas(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (shards, id) = (all_shards(context)?, args.word()?);
    let has_id = |shard: &Shard, member: &Member| id_in(shard.id, &member.name).as_bytes() == id;
    let shard = shards.iter().find(|shard| shard.members().any(|it| has_id(shard, it)));
    let shard = shard.ok_or_else(|| Error::new(format!("ERR Unknown node {}", excerpt(id))))?;
    if !shard.primary.is_some_and(|it| has_id(shard, it)) {
        return Err(Error::fixed("ERR The specified node is not a master"));
    }
    reply.bulks(shard.replicas.iter().map(|member| node_line(context, shard, member)));
    Ok(())
}

/// Peers use the clients' port, so that is given as the bus port too.
fn node_line(context: &Context, shard: &Shard, member: &Member) -> String {
    let (id, (host, port)) =
        (id_in(shard.id, &member.name), member.address(context.session.entrance.is_tls));
    let own = if member.is_own { "myself," } else { "" };
    let (failed, link) =
        if member.is_reachable { ("", "connected") } else { (",fail", "disconnected") };
    let (role, master) = match shard.primary {
        Some(primary) if !is_primary(shard, member) => ("slave", id_in(shard.id, &primary.name)),
        _ => ("master", "-".to_owned()),
    };
    let epoch = context.state.primaries.choice.epoch();
    let mut line =
        format!("{id} {host}:{port}@{port} {own}{role}{failed} {master} 0 0 {epoch} {link}");
    let ranges = shard.slots.ranges().filter(|_| is_primary(shard, member));
    line.extend(ranges.map(|range| format!(" {}-{}", range.start(), range.end())));
    line
}

fn is_primary(shard: &Shard, member: &Member) -> bool {
    shard.primary.is_some_and(|primary| primary.origin == member.origin)
}

fn all_shards<'a>(context: &'a Context) -> Result<Vec<Shard<'a>>> {
    require_cluster(context)?;
    let state = &*context.state;
    Ok(state.shards.all(&state.data, &state.primaries, context.now_ms()))
}
