//! OBJECT: how a key is stored and used.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_settings::MaxmemoryPolicy;
use causeway_store::keyspace::Entry;

use crate::View;
use crate::table::{Command, Keys};

const KEY: Keys = Keys::range(2, 2);

#[rustfmt::skip]
pub const SUBCOMMANDS: &[Command] = &[
    Command::read("encoding", 3, encoding).keys(KEY)
        .summary("Names the encoding of a value.")
        .differs("Gives the name of Redis's nearest encoding."),
    Command::read("freq", 3, freq).keys(KEY)
        .summary("Returns a key's logarithmic use counter, under an LFU policy."),
    Command::read("idletime", 3, idletime).keys(KEY)
        .summary("Returns the seconds since a key was used on this member."),
    Command::read("refcount", 3, refcount).keys(KEY)
        .summary("Counts the references to a value.")
        .differs("Always 1: values are never shared."),
];

fn encoding(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_nil(view.peek(args.word()?).map(Entry::encoding));
    Ok(())
}

fn freq(view: View, args: Args, reply: &mut Reply) -> Result {
    measure(view, args, reply, |entry| match counts_uses(view) {
        true => Ok(view.database().usage().frequency(entry).into()),
        false => Err(untracked("not selected, access frequency")),
    })
}

fn idletime(view: View, args: Args, reply: &mut Reply) -> Result {
    measure(view, args, reply, |entry| match counts_uses(view) {
        true => Err(untracked("selected, idle time")),
        false => Ok(view.database().usage().idle_seconds(entry).into()),
    })
}

fn refcount(view: View, args: Args, reply: &mut Reply) -> Result {
    measure(view, args, reply, |_| Ok(1))
}

fn measure(
    view: View,
    mut args: Args,
    reply: &mut Reply,
    of: impl FnOnce(&Entry) -> Result<i64>,
) -> Result {
    match view.peek(args.word()?) {
        Some(entry) => reply.integer(of(entry)?),
        None => reply.nil(),
    }
    Ok(())
}

fn counts_uses(view: View) -> bool {
    use MaxmemoryPolicy::{AllkeysLfu, VolatileLfu};
    matches!(view.settings.maxmemory_policy, AllkeysLfu | VolatileLfu)
}

fn untracked(what: &str) -> Error {
    Error::new(format!(
        "ERR An LFU maxmemory policy is {what} not tracked. Please note that when switching \
         between policies at runtime LRU and LFU data will take some time to adjust."
    ))
}
