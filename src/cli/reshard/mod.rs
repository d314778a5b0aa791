//! `causeway reshard` and `causeway rebalance` move slots in steps, each of which the shards finish or
//! undo by themselves. So either can be interrupted, and run again.

mod plan;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use causeway_store::keyspace::SlotSet;

use self::plan::{Transfer, set_of};
use crate::client::{self, Connection, Frame, ServerArgs, Shard};

/// One step moves this many slots, and only their clients wait for its handover.
const STEP_SLOTS: usize = 1024;
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub(super) struct ReshardArgs {
    /// The slots to move, such as 0-3999,5000
    #[arg(long)]
    slots: SlotSet,
    /// The shard that is to own them
    #[arg(long, value_name = "SHARD")]
    to: String,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(clap::Args)]
pub(super) struct RebalanceArgs {
    /// A shard that is to end with no slots
    #[arg(long, value_name = "SHARD")]
    drain: Vec<String>,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(clap::Args)]
struct RunArgs {
    /// Shows the plan, and moves nothing
    #[arg(long)]
    dry_run: bool,
    /// For how many seconds to try a step again, as while a member is down
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    patience: u64,
    #[command(flatten)]
    server: ServerArgs,
}

pub(super) fn reshard(args: &ReshardArgs) -> Result<()> {
    run(&args.run, |shards| plan::to_one_shard(shards, &args.slots, &args.to))
}

pub(super) fn rebalance(args: &RebalanceArgs) -> Result<()> {
    run(&args.run, |shards| plan::to_equal_shares(shards, &args.drain))?;
    for name in args.drain.iter().filter(|_| !args.run.dry_run) {
        println!(
            "To remove shard {name}, run SHARD FORGET {name} on another, and stop its members."
        );
    }
    Ok(())
}

/// Shares out the slots of a cluster on this machine once it has `count` shards, unless they have been.
pub(super) fn share_out(port: u16, count: usize) -> Result<()> {
    let args = RunArgs { dry_run: false, patience: 60, server: ServerArgs::local(port) };
    let mut shards = client::list_shards(&mut args.server.connect()?)?;
    with_patience(&args, || {
        survey(&args.server, &mut shards)?;
        let answering = shards.iter().filter(|shard| shard.answers).count();
        ensure!(answering >= count, "the shards have yet to meet");
        Ok(())
    })?;
    if shards.iter().all(|shard| !shard.slots.is_empty()) {
        return Ok(());
    }
    run(&args, |shards| plan::to_equal_shares(shards, &[]))
}

fn run(args: &RunArgs, make_plan: impl Fn(&[Shard]) -> Result<Vec<Transfer>>) -> Result<()> {
    let mut shards = client::list_shards(&mut args.server.connect()?)?;
    make_plan(&shards)?;
    with_patience(args, || survey(&args.server, &mut shards))?;
    let mut transfers = make_plan(&shards)?;
    for Transfer { from, to, slots } in &transfers {
        let (from, to) = (&shards[*from].name, &shards[*to].name);
        println!("Plan: {} slots from {from} to {to} ({slots})", slots.len());
    }
    let count = |transfers: &[Transfer]| transfers.iter().map(|it| it.slots.len()).sum::<usize>();
    let total = count(&transfers);
    while !transfers.is_empty() && !args.dry_run {
        with_patience(args, || {
            survey(&args.server, &mut shards)?;
            transfers = make_plan(&shards)?;
            let Some(Transfer { from, to, slots }) = transfers.first() else { return Ok(()) };
            let (from, to, slots) =
                (&shards[*from], &shards[*to], set_of(slots.iter().take(STEP_SLOTS)));
            let keys = move_slots(&args.server, from, to, &slots)?;
            let done = (total + slots.len()).saturating_sub(count(&transfers));
            println!(
                "{done}/{total}: moved {slots} from {} to {}, with {keys} keys",
                from.name, to.name
            );
            Ok(())
        })?;
    }
    if !args.dry_run || total == 0 {
        println!("Every slot is where it should be.");
    }
    Ok(())
}

/// Asks the member that the user named, or else any shard, since that member may be down by now.
fn survey(server: &ServerArgs, shards: &mut Vec<Shard>) -> Result<()> {
    let any = |error| shards.iter().find_map(|shard| shard.connect(server).ok()).ok_or(error);
    *shards = client::list_shards(&mut server.connect().or_else(any)?)?;
    client::confirm_owners(server, shards)
}

/// Returns how many keys moved.
fn move_slots(server: &ServerArgs, from: &Shard, to: &Shard, slots: &SlotSet) -> Result<i64> {
    let mut source = from.connect(server)?;
    if to.slots.is_empty() {
        copy_libraries(&mut source, &mut to.connect(server)?)?;
    }
    source.queue(&["SHARD", "MOVE", &slots.to_string(), &to.name]);
    source.flush()?;
    // A move may take long, so a second connection shows that its member is alive.
    while !source.has_input(Duration::from_secs(5))? {
        from.connect(server)?.call(&["PING"])?;
    }
    match source.read()? {
        Frame::Integer(keys) => Ok(keys),
        Frame::Error(error) => bail!("shard {} answered: {error}", from.name),
        other => Err(client::unexpected(other)),
    }
}

/// A shard's first keys are of no use without the functions that clients call on them.
fn copy_libraries(source: &mut Connection, target: &mut Connection) -> Result<()> {
    if client::array(target.call(&["FUNCTION", "LIST"])?)?.is_empty() {
        let libraries = client::bulk(source.call(&["FUNCTION", "DUMP"])?)?;
        target.call(&[b"FUNCTION", &b"RESTORE"[..], &libraries])?;
    }
    Ok(())
}

fn with_patience(args: &RunArgs, mut step: impl FnMut() -> Result<()>) -> Result<()> {
    let (start, mut said) = (Instant::now(), String::new());
    loop {
        let Err(error) = step() else { return Ok(()) };
        let complaint = format!("{error:#}");
        if start.elapsed().as_secs() >= args.patience || complaint.contains("NOPERM") {
            return Err(error).context("stopped; run this again to go on");
        }
        // A shard takes a moment to hear of the last step, which is no news to the user.
        if complaint != said && start.elapsed() > 4 * RETRY_PAUSE {
            eprintln!("Trying again: {complaint}");
            said = complaint;
        }
        std::thread::sleep(RETRY_PAUSE);
    }
}
