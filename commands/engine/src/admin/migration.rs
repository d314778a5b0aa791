//! MIGRATE. The keys are serialized under the lock, and the host sends them without it.

use std::fmt;

use crate::engine::{Context, Engine, OwnedWords, Task, own_words};
use crate::table::{self, Command, Flags, Handler, Keys, Rule};
use crate::{Args, Error, Event, Reply, Result, View};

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

/// What the host must send, and where.
#[derive(Clone, PartialEq, Eq)]
pub struct Migration {
    pub host: String,
    pub port: u16,
    pub timeout_ms: u64,
    /// AUTH and SELECT, which must succeed before any key is sent.
    pub preamble: Vec<OwnedWords>,
    db: u8,
    keeps_keys: bool,
    replaces: bool,
    keys: Vec<Parcel>,
}

#[derive(Clone, PartialEq, Eq)]
struct Parcel {
    key: Vec<u8>,
    payload: Vec<u8>,
    deadline_ms: Option<u64>,
    ttl_ms: String,
}

impl Migration {
    /// One RESTORE for each key.
    pub fn requests(&self) -> impl Iterator<Item = Vec<&[u8]>> {
        self.keys.iter().map(|Parcel { key, payload, ttl_ms, .. }| {
            let words: [&[u8]; 5] = [b"RESTORE", key, ttl_ms.as_bytes(), payload, b"REPLACE"];
            words[..4 + usize::from(self.replaces)].to_vec()
        })
    }
}

/// Shows neither the password nor the data.
impl fmt::Debug for Migration {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} keys for {}:{}", self.keys.len(), self.host, self.port)
    }
}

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

    let keys: Vec<_> = keys.iter().filter_map(|key| pack(context.view(), key)).collect();
    if keys.is_empty() {
        reply.status("NOKEY");
        return Ok(());
    }
    let auth = credentials.map(|words| own_words(&[&[&b"AUTH"[..]], words].concat()));
    let preamble =
        auth.into_iter().chain([own_words(&[b"SELECT", target_db.as_bytes()])]).collect();
    let (timeout_ms, db) = (timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS), context.db());
    let migration = Migration { host, port, timeout_ms, preamble, db, keeps_keys, replaces, keys };
    context.ask(Task::Migrate(Box::new(migration)))
}

impl Engine {
    /// Deletes the keys that the target took, given the outcome of each RESTORE that it answered.
    /// Returns the first error.
    pub fn finish_migration(&mut self, migration: &Migration, outcomes: Vec<Result>) -> Result {
        let refusal = self.write_refusal();
        self.with_writer(migration.db, |writer| {
            let mut remove = |sent: &Parcel| {
                let Some(now) = pack(writer.view(), &sent.key) else { return Ok(()) };
                if (&now.payload, now.deadline_ms) != (&sent.payload, sent.deadline_ms) {
                    return Err(Error::fixed(
                        "ERR a key changed while it was copied, and was kept",
                    ));
                }
                refusal.clone().map_or(Ok(()), Err)?;
                writer.delete(&sent.key);
                writer.notify(&sent.key, Event::Del);
                Ok(())
            };
            let mut result = Ok(());
            for (sent, outcome) in migration.keys.iter().zip(outcomes) {
                let removed =
                    outcome.and_then(|()| if migration.keeps_keys { Ok(()) } else { remove(sent) });
                result = result.and(removed);
            }
            result
        })
    }
}

/// `None` for an absent key.
fn pack(view: View, key: &[u8]) -> Option<Parcel> {
    let deadline_ms = view.peek(key)?.deadline_ms();
    let ttl_ms = deadline_ms.map_or(0, |at_ms| at_ms.saturating_sub(view.now_ms()).max(1));
    let Handler::Read(dump) = table::find(b"dump")?.handler else { return None };
    let mut bulk = Reply::default();
    dump(view, Args::new(&[key], 0), &mut bulk).ok()?;
    let payload =
        bulk.bytes.splitn(2, |&byte| byte == b'\n').nth(1)?.strip_suffix(b"\r\n")?.to_vec();
    Some(Parcel { key: key.to_vec(), payload, deadline_ms, ttl_ms: ttl_ms.to_string() })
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
