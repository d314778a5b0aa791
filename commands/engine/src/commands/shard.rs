//! SHARD lists the shards of a cluster, and moves slots between them.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::keyspace::SlotSet;

use super::cluster::require_cluster;
use crate::execution::{Command, Context};
use crate::shards::report;

const CHANGES: Flags = Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::NO_MULTI);

pub const COMMANDS: &[Command] =
    &[Command::container("shard", SUBCOMMANDS)
        .summary("Lists shards, and moves slots between them.")];

const SUBCOMMANDS: &[Command] = &[
    Command::control("abort", 2, abort)
        .flags(CHANGES)
        .summary("Undoes the move out of this shard, unless it is complete."),
    Command::control("claim", 4, claim)
        .flags(CHANGES)
        .summary("Takes the slots of a shard that is lost for good, without their keys."),
    Command::control("forget", 3, forget)
        .flags(CHANGES)
        .summary("Removes a shard that has no slots."),
    Command::control("list", 2, list).summary("Lists the shards, with their slots and primaries."),
    Command::control("move", 4, move_slots)
        .flags(CHANGES)
        .summary("Moves slots of this shard to another, and counts the keys once they have moved."),
    Command::control("moves", 2, moves).summary("Lists the moves out of and into this shard."),
];

fn list(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let state = &*context.state;
    let shards = state.shards.all(&state.data, &state.primaries, context.now_ms());
    reply.array(shards.len());
    for shard in shards {
        let report = shard.report(context.session.entrance.is_tls);
        reply.map(6);
        reply.name("name").bulk(report.name);
        reply.name("id").bulk(format!("{:016x}", shard.id));
        reply.name("self").flag(report.is_own);
        reply.name("answers").flag(report.answers);
        reply.name("slots").bulk(report.slots);
        reply.name("primary").bulk_or_nil(report.primary);
    }
    Ok(())
}

fn moves(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let moves = report::moves(&context.state.shards);
    reply.array(moves.len());
    for report in moves {
        reply.map(5);
        reply.name("slots").bulk(report.slots);
        reply.name("from").bulk(report.from);
        reply.name("to").bulk(report.to);
        reply.name("stage").bulk(report.stage);
        match report.copied_keys {
            Some(count) => reply.name("copied-keys").unsigned(count),
            None => reply.name("copied-keys").nil(),
        }
    }
    Ok(())
}

/// The move goes on if its client leaves.
fn move_slots(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let (slots, target, now_ms) = (parse_slots(args.word()?)?, args.word()?, context.now_ms());
    let outcome =
        context.state.with_shards(now_ms, |it, parts| it.begin_move(parts, slots, target))?;
    let check = move |_: &_, must_end: bool, reply: &mut Reply| {
        match outcome.get() {
            Some(Ok(keys)) => reply.unsigned(*keys),
            Some(Err(error)) => reply.error(error),
            None if must_end => reply.error(&Error::fixed("ERR the move goes on; see SHARD MOVES")),
            None => return false,
        }
        true
    };
    context.wait_until(None, check, reply);
    Ok(())
}

fn abort(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let now_ms = context.now_ms();
    reply.flag(context.state.with_shards(now_ms, |shards, parts| shards.abort_move(parts))?);
    Ok(())
}

fn forget(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let (name, now_ms) = (args.word()?, context.now_ms());
    context.state.with_shards(now_ms, |shards, parts| shards.remove_shard(parts, name))?;
    reply.ok();
    Ok(())
}

fn claim(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_cluster(context)?;
    let (slots, now_ms) = (parse_slots(args.word()?)?, context.now_ms());
    if !args.flag("force") {
        return Err(Error::SYNTAX);
    }
    context.state.with_shards(now_ms, |shards, parts| shards.claim(parts, slots))?;
    reply.ok();
    Ok(())
}

fn parse_slots(word: &[u8]) -> Result<SlotSet> {
    String::from_utf8_lossy(word).parse().map_err(|why| Error::new(format!("ERR {why}")))
}
