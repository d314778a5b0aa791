//! The commands by which a Redis replica, or a tool that acts as one, attaches to this member.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::client::printable;
use crate::execution::{Command, Context};
use crate::session::Replies;

const ATTACHES: Flags = Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::NO_MULTI);
const MAX_ADDRESS_BYTES: usize = 255;

pub const COMMANDS: &[Command] = &[
    Command::control("psync", -3, psync)
        .flags(ATTACHES)
        .summary("Attaches a replica, which may resume where it stopped.")
        .differs("The stream holds the merged results of writes, and no published messages."),
    Command::control("replconf", -1, replconf)
        .flags(Flags::ADMIN.union(Flags::NO_SCRIPT).union(Flags::LOADING))
        .summary("Tells what a replica wants, or how far it has come."),
    Command::control("sync", 1, sync)
        .flags(ATTACHES)
        .summary("Sends an RDB file of this instant, and then every change."),
];

fn sync(context: &mut Context, _: Args, _: &mut Reply) -> Result {
    attach(context, None)
}

fn psync(context: &mut Context, mut args: Args, _: &mut Reply) -> Result {
    let place = (args.word()?, args.integer()?);
    if args.flag("failover") {
        return Err(Error::fixed("ERR PSYNC FAILOVER can't be sent to a master."));
    }
    attach(context, Some(place))
}

fn attach(context: &mut Context, place: Option<(&[u8], i64)>) -> Result {
    if !context.can_wait() {
        return Err(Error::fixed("ERR only a client's own connection can become a replica"));
    }
    let (client, now_ms) = (context.session.client.clone(), context.now_ms());
    if !context.state.replicas.has(client.id) {
        context.state.replicas.attach(client, place, now_ms);
    }
    // A reply would corrupt the stream.
    context.session.replies = Replies::Off;
    Ok(())
}

fn replconf(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let (id, now_ms) = (context.session.client.id, context.now_ms());
    let mut wishes = context.state.replicas.wishes_of(id).clone();
    while let Some(option) = args.optional() {
        match option.to_ascii_lowercase().as_slice() {
            name @ (b"ack" | b"getack") => {
                if let (b"ack", Ok(offset)) = (name, args.integer()) {
                    context.state.replicas.acknowledge(id, offset.max(0) as u64, now_ms);
                }
                // These get no reply, except where one must fill a place in a transaction's.
                if context.can_wait() {
                    return Ok(());
                }
                break;
            }
            b"listening-port" => {
                wishes.port = args.integer()?.try_into().or(Err(Error::NOT_INTEGER))?
            }
            b"ip-address" => wishes.address = Some(address(args.word()?)?),
            b"capa" => match args.word()?.to_ascii_lowercase().as_slice() {
                b"eof" => wishes.takes_end_mark = true,
                b"causeway" => wishes.takes_all_values = true,
                _ => {}
            },
            b"rdb-only" => wishes.is_file_only = args.integer()? != 0,
            b"rdb-filter-only" => match args.word()?.to_ascii_lowercase().as_slice() {
                b"" | b"functions" => wishes.omits_keys = true,
                other => return Err(unknown("Unsupported rdb-filter-only option", other)),
            },
            // A member that follows names its group, whose writes would go round for ever.
            b"causeway-group" => {
                if args.word()? == context.replica().broadcast().group().to_string().as_bytes() {
                    return Err(Error::fixed("LOOP a member cannot follow its own group"));
                }
            }
            // Valkey says this. Every version reads the file that replicas get.
            b"version" => _ = args.word()?,
            _ => return Err(unknown("Unrecognized REPLCONF option", option)),
        }
    }
    // A copy without keys is no start for a stream.
    wishes.is_file_only |= wishes.omits_keys;
    *context.state.replicas.wishes_of(id) = wishes;
    reply.ok();
    Ok(())
}

/// The address is shown in INFO, among fields that commas separate.
fn address(word: &[u8]) -> Result<String> {
    if word.len() > MAX_ADDRESS_BYTES || word.contains(&b',') {
        return Err(Error::fixed("ERR REPLCONF ip-address is not a host's name or address"));
    }
    printable(word, "Addresses")
}

fn unknown(what: &str, word: &[u8]) -> Error {
    Error::new(format!("ERR {what}: {}", excerpt(word)))
}
