//! MULTI, EXEC and WATCH. A transaction is one atomic unit, so other members apply it whole.

use std::sync::atomic::Ordering;

use super::Session;
use crate::acl::Place;
use crate::engine::{Context, Engine, Nesting, Next, OwnedWords, borrow_words, own_words};
use crate::table::{Categories, Command, Flags, Keys, Row, Rule};
use crate::{Args, Error, Reply, Result};

const QUEUEING: Flags = Flags::NO_SCRIPT.union(Flags::LOADING).union(Flags::FAST);
const AT_ONCE: Flags = QUEUEING.union(Flags::IMMEDIATE);

pub const COMMANDS: &[Command] = &[
    Command::control("discard", 1, discard)
        .flags(AT_ONCE.union(Flags::ALLOW_BUSY))
        .summary("Drops the queued commands."),
    Command::control("exec", 1, exec)
        .flags(AT_ONCE.difference(Flags::FAST))
        .rule(Rule::Atomic)
        .summary("Runs the queued commands as one."),
    Command::control("multi", 1, multi)
        .flags(AT_ONCE.union(Flags::ALLOW_BUSY))
        .summary("Starts to queue commands."),
    Command::control("unwatch", 1, unwatch).flags(QUEUEING).summary("Forgets the watched keys."),
    Command::control("watch", -2, watch)
        .flags(AT_ONCE.union(Flags::BLIND))
        .keys(Keys::ALL)
        .summary("Makes EXEC fail if these keys change first.")
        .differs(
            "Sees another master's write once it has arrived. For a check across masters, list \
             the keys in `coordinate-keys`.",
        ),
];

#[derive(Default)]
pub(crate) struct Transaction {
    pub requests: Vec<(&'static Row, OwnedWords)>,
    /// Those of all the queued commands.
    pub flags: Flags,
    /// A command was refused, so EXEC will be.
    pub is_doomed: bool,
    pub has_script: bool,
    bytes: usize,
}

pub(crate) struct Watched {
    pub db: u8,
    pub key: Vec<u8>,
    was_live: bool,
}

fn multi(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    open(context.session)?;
    reply.ok();
    Ok(())
}

pub(crate) fn open(session: &mut Session) -> Result {
    if session.transaction.is_some() {
        return Err(Error::fixed("ERR MULTI calls can not be nested"));
    }
    session.transaction = Some(Transaction::default());
    Ok(())
}

impl Context<'_> {
    pub(crate) fn enqueue(&mut self, row: &'static Row, words: &[&[u8]], reply: &mut Reply) {
        let Some(transaction) = &mut self.session.transaction else { return };
        if !transaction.is_doomed {
            transaction.push(row, words);
        }
        if transaction.bytes > self.engine.settings.client_query_buffer_limit {
            self.session.next = Next::Close;
            return reply.error(&Error::fixed("ERR transaction exceeds client-query-buffer-limit"));
        }
        reply.status("QUEUED");
    }
}

impl Transaction {
    pub fn push(&mut self, row: &'static Row, words: &[&[u8]]) {
        self.bytes += words.iter().map(|word| size_of::<Vec<u8>>() + word.len()).sum::<usize>();
        self.flags |= row.flags;
        self.has_script |= row.categories.contains(Categories::SCRIPTING);
        self.requests.push((row, own_words(words)));
    }
}

fn exec(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let transaction = context.session.transaction.take();
    let transaction = transaction.ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    let is_broken = context.is_watch_broken();
    context.engine.unwatch(context.session);
    if transaction.is_doomed {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_broken {
        reply.nil_array();
        return Ok(());
    }

    context.nesting = Nesting::Transaction;
    let result = run_queued(context, &transaction, reply);
    context.nesting = Nesting::TopLevel;
    result
}

/// A reply that is refused before any write ends the transaction, so that a later write does not
/// remove what the client failed to read. After a write it must finish, or it would not be atomic.
fn run_queued(context: &mut Context, transaction: &Transaction, reply: &mut Reply) -> Result {
    reply.array(transaction.requests.len());
    for (row, words) in &transaction.requests {
        let words = borrow_words(words);
        match context.engine.lobby.authorize(context.session, row, &words, Place::Transaction) {
            Ok(()) => {
                // Nobody could foresee what a script would add to the unit, or do to these keys.
                if transaction.has_script
                    && row.has(Flags::WRITE | Flags::MAY_REPLICATE)
                    && let Err(error) = context.check_effects(row, &words)
                {
                    reply.error(&error);
                    continue;
                }
                let is_refused = context.invoke(row, &words, reply) == Err(Error::REPLY_TOO_LARGE);
                if is_refused && !context.replica().has_unit_written() {
                    return Err(Error::REPLY_TOO_LARGE.aborting_transaction());
                }
            }
            Err(reason) => reply.error(&Error::new(format!(
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and \
                 the EXEC call. This command is no longer allowed for the following reason: \
                 {reason}"
            ))),
        }
    }
    Ok(())
}

fn discard(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    abandon(context.session)?;
    context.engine.unwatch(context.session);
    reply.ok();
    Ok(())
}

pub(crate) fn abandon(session: &mut Session) -> Result {
    session.transaction.take().ok_or(Error::fixed("ERR DISCARD without MULTI"))?;
    session.has_stale_watches = true;
    Ok(())
}

fn watch(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    if context.session.transaction.is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    args.rest().iter().for_each(|key| context.watch(key));
    reply.ok();
    Ok(())
}

fn unwatch(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    context.engine.unwatch(context.session);
    reply.ok();
    Ok(())
}

impl Context<'_> {
    pub(crate) fn watch(&mut self, key: &[u8]) {
        let (db, was_live) = (self.db(), self.view().peek(key).is_some());
        let session = &mut *self.session;
        if self.engine.audience.watches.add(db, key, &session.client, was_live) {
            session.watched.push(Watched { db, key: key.to_vec(), was_live });
            session.client.profile.lock().watched_keys = session.watched.len();
        }
    }

    /// A key also changes by expiring, which is no operation until it is reclaimed.
    pub(crate) fn is_watch_broken(&self) -> bool {
        let is_live =
            |watched: &Watched| self.view().in_db(watched.db).peek(&watched.key).is_some();
        self.session.client.is_watch_broken.load(Ordering::Relaxed)
            || self.session.watched.iter().any(|watched| watched.was_live != is_live(watched))
    }
}

impl Engine {
    pub(crate) fn unwatch(&mut self, session: &mut Session) {
        session.has_stale_watches = false;
        self.unwatch_at_lead(session);
        if session.watched.is_empty() {
            return;
        }
        for Watched { db, key, .. } in session.watched.drain(..) {
            self.audience.watches.remove(db, &key, session.client.id);
        }
        session.client.is_watch_broken.store(false, Ordering::Relaxed);
        session.client.profile.lock().watched_keys = 0;
    }
}
