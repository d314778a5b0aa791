//! Redis Cluster's client protocol. `shards` says who serves each slot, and redirects.

mod keys;
mod topology;

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};

pub(super) use self::topology::node_id;
use crate::execution::{Command, Context};

pub const COMMANDS: &[Command] = &[Command::container("cluster", SUBCOMMANDS)
    .summary("Describes the shards as a Redis Cluster, with `cluster-enabled yes`.")];

pub const CONNECTION_COMMANDS: &[Command] = &[
    Command::control("asking", 1, asking)
        .fast()
        .summary("Does nothing, as a slot moves all at once."),
    Command::control("readonly", 1, |context, _, reply| read_replicas(context, true, reply))
        .flags(Flags::LOADING)
        .fast()
        .summary("Lets the connection read from a member that is not the primary."),
    Command::control("readwrite", 1, |context, _, reply| read_replicas(context, false, reply))
        .flags(Flags::LOADING)
        .fast()
        .summary("Ends READONLY."),
];

const SUBCOMMANDS: &[Command] = &[
    Command::control("countkeysinslot", 3, keys::count).summary("Counts the keys of a slot."),
    Command::control("getkeysinslot", 4, keys::list).summary("Lists keys of a slot."),
    Command::control("info", 2, topology::info).summary("Says whether every slot is served."),
    Command::control("keyslot", 3, keys::slot).summary("Returns a key's slot."),
    Command::control("links", 2, links)
        .summary("Lists nothing, as shards have no cluster bus. SHARD LIST says who answers."),
    Command::control("myid", 2, topology::own_id).summary("Returns this member's node ID."),
    Command::control("myshardid", 2, topology::shard_id).summary("Returns this shard's ID."),
    Command::control("nodes", 2, topology::nodes).summary("Describes the site's members as text."),
    Command::control("replicas", 3, topology::replicas)
        .flags(Flags::ADMIN)
        .summary("Describes the members that show as a primary's replicas."),
    Command::control("shards", 2, topology::shards)
        .flags(Flags::LOADING)
        .summary("Lists the slots and members by shard."),
    Command::control("slaves", 3, topology::replicas)
        .flags(Flags::ADMIN)
        .summary("The old name of REPLICAS."),
    Command::control("slots", 2, topology::ranges)
        .flags(Flags::LOADING)
        .summary("Lists the ranges of slots, each with its members."),
];

fn asking(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    reply.ok();
    Ok(())
}

fn links(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    reply.array(0);
    Ok(())
}

fn read_replicas(context: &mut Context, may_read: bool, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    context.session.reads_replicas = may_read;
    reply.ok();
    Ok(())
}

pub(super) fn require_cluster(context: &Context) -> Result {
    let disabled = Error::fixed("ERR This instance has cluster support disabled");
    if context.settings().cluster_enabled { Ok(()) } else { Err(disabled) }
}
