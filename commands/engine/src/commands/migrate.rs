//! MIGRATE, and the end of a move that lost data.
//!
//! MIGRATE serializes keys under the lock, and the host sends them without it.

use causeway_data::table::{Flags, Keys, Rule};
use causeway_resp::{Args, Error, Reply, Result};

use crate::execution::{Command, Context};
use crate::following;
use crate::host::{DumpedKey, Migration, Task};
use crate::rows::own_words;

const DEFAULT_TIMEOUT_MS: u64 = 1000;
const FIRST_OPTION: usize = 6;

pub const COMMANDS: &[Command] = &[Command::control("migrate", -6, migrate)
    .flags(Flags::WRITE.union(Flags::DANGEROUS).union(Flags::SECRET))
    .flags(Flags::NO_MULTI.union(Flags::NO_SCRIPT))
    .keys(Keys::Found(key_positions))
    .rule(Rule::Key)
    .summary("Moves or copies keys to another server.")
    .differs(
        "Other clients go on meanwhile. A key that one of them changes is kept, with an error. Not \
         for transactions or scripts, and never sent to the lead.",
    )];

fn migrate(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let host = String::from_utf8_lossy(args.word()?).into_owned();
    let port = u16::try_from(args.integer()?).map_err(|_| Error::fixed("ERR Invalid port"))?;
    let (mut keys, target_db) = (args.take(1)?, args.integer()?.to_string());
    let timeout_ms = u64::try_from(args.integer()?).ok().filter(|&ms| ms > 0);
    let (mut keeps_keys, mut replaces, mut credentials) = (false, false, None);
    while let Some(option) = args.optional() {
        match option.to_ascii_lowercase().as_slice() {
            b"copy" => keeps_keys = true,
            b"replace" => replaces = true,
            b"auth" => credentials = Some(args.take(1)?),
            b"auth2" => credentials = Some(args.take(2)?),
            b"keys" if keys[0].is_empty() => keys = args.rest(),
            b"keys" => {
                return Err(Error::fixed(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty \
                     string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }

    let keys: Vec<_> =
        keys.iter().filter_map(|key| DumpedKey::new(context.view(), context.rows(), key)).collect();
    if keys.is_empty() {
        reply.status("NOKEY");
        return Ok(());
    }
    let auth = credentials.map(|words| own_words(&[&[&b"AUTH"[..]], words].concat()));
    let preamble =
        auth.into_iter().chain([own_words(&[b"SELECT", target_db.as_bytes()])]).collect();
    let (timeout_ms, db) = (timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS), context.db());
    let migration = Migration { host, port, timeout_ms, preamble, db, keeps_keys, replaces, keys };
    context.wait_for_task(Task::Migrate(Box::new(migration)))
}

/// REPLICAOF ACCEPT LOSS takes the data as it is. A member that still follows stops once it sees
/// that the note is gone.
pub(super) fn accept_loss(context: &mut Context, reply: &mut Reply) -> Result {
    context.state.data.write_refusal().map_or(Ok(()), Err)?;
    let writer = &mut context.writer();
    following::set_note(writer, None);
    following::set_lease(writer, None);
    reply.ok();
    Ok(())
}

fn key_positions(words: &[&[u8]]) -> Vec<usize> {
    let mut at = FIRST_OPTION;
    while let Some(option) = words.get(at) {
        at += match option.to_ascii_lowercase().as_slice() {
            b"keys" if words[3].is_empty() => return (at + 1..words.len()).collect(),
            b"auth" => 2,
            b"auth2" => 3,
            _ => 1,
        };
    }
    vec![3]
}
