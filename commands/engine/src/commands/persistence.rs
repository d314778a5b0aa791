//! The commands that ask the host for work on disk, or for a link to a Redis.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::{Command, Context};
use crate::host::Task;

const ADMIN: Flags = Flags::ADMIN.union(Flags::DANGEROUS).union(Flags::NO_SCRIPT);
const NO_DISK: Error = Error::fixed(
    "ERR this member keeps nothing on disk (appendonly is no, and save is not set); \
     'causeway export' can copy its data",
);
const FOLLOWS: &str = "Follows a Redis and passes its writes to the group, which must be empty. \
                       The member stays a writable master. NO ONE fails if any write is missing, \
                       until ACCEPT LOSS is given.";

pub const COMMANDS: &[Command] = &[
    Command::control("save", 1, save)
        .flags(ADMIN.union(Flags::NO_MULTI))
        .summary("Takes a snapshot and waits for it.")
        .differs("Other clients are served meanwhile. An error if nothing is kept on disk."),
    Command::control("bgsave", -1, bgsave)
        .flags(ADMIN)
        .summary("Takes a snapshot in the background.")
        .differs("During another snapshot it is queued, not refused."),
    Command::control("bgrewriteaof", 1, bgrewriteaof)
        .flags(ADMIN)
        .summary("Takes a snapshot in the background, and trims the log behind it.")
        .differs("The same work as BGSAVE."),
    Command::control("lastsave", 1, lastsave)
        .flags(Flags::LOADING.union(Flags::FAST).union(Flags::DANGEROUS))
        .summary("Gives the Unix time of the last snapshot."),
    Command::control("shutdown", -1, shutdown)
        .flags(ADMIN.union(Flags::LOADING).union(Flags::NO_MULTI).union(Flags::ALLOW_BUSY))
        .summary("Puts the data on disk and stops the server.")
        .differs("With a log, it takes a snapshot only with SAVE."),
    Command::control("replicaof", 3, replicaof)
        .flags(ADMIN)
        .summary("Starts or stops following a Redis.")
        .differs(FOLLOWS),
    Command::control("slaveof", 3, replicaof)
        .flags(ADMIN)
        .summary("The old name of REPLICAOF.")
        .differs(FOLLOWS),
];

fn save(context: &mut Context, _: Args, _: &mut Reply) -> Result {
    require_disk(context)?;
    context.wait_for_task(Task::Save)
}

fn bgsave(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    args.flag("schedule");
    args.end()?;
    save_in_background(context, "Background saving started", reply)
}

fn bgrewriteaof(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    save_in_background(context, "Background append only file rewriting started", reply)
}

fn save_in_background(context: &mut Context, status: &str, reply: &mut Reply) -> Result {
    require_disk(context)?;
    context.start_task(Task::Save);
    reply.status(status);
    Ok(())
}

fn require_disk(context: &Context) -> Result {
    if context.settings().keeps_snapshots() { Ok(()) } else { Err(NO_DISK) }
}

fn lastsave(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.integer((context.state.save_status.last_save_ms / 1000) as i64);
    Ok(())
}

fn shutdown(context: &mut Context, mut args: Args, _: &mut Reply) -> Result {
    let mut given = [false; 5];
    while let Some(option) =
        args.choice(&[("save", 0), ("nosave", 1), ("now", 2), ("force", 3), ("abort", 4)])
    {
        given[option] = true;
    }
    args.end()?;
    match given {
        [false, false, false, false, true] => Err(Error::fixed("ERR No shutdown in progress.")),
        [.., true] | [true, true, ..] => Err(Error::SYNTAX),
        [save, nosave, now, force, _] => {
            if save && !force {
                require_disk(context)?;
            }
            if now {
                context.state.primaries.stop_at_once();
            }
            context.wait_for_task(Task::Shutdown { save: (save || nosave).then_some(save), force })
        }
    }
}

fn replicaof(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let host = args.word()?;
    if host.eq_ignore_ascii_case(b"accept") && args.flag("loss") {
        return super::migrate::accept_loss(context, reply);
    }
    if host.eq_ignore_ascii_case(b"no") && args.flag("one") {
        return context.wait_for_task(Task::Follow(None));
    }
    let port = args.integer().ok().and_then(|port| u16::try_from(port).ok());
    let port = port.ok_or(Error::fixed("ERR Invalid master port"))?;
    let host = str::from_utf8(host).ok().filter(|host| host.bytes().all(|b| b.is_ascii_graphic()));
    let host = host.ok_or(Error::fixed("ERR Invalid master host"))?;
    context.wait_for_task(Task::Follow(Some((host.to_owned(), port))))
}
