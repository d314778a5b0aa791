//! Chooses the commands that go to the lead, and says which keys each request needs where.

use causeway_data::View;
use causeway_data::table::{Categories, Flags, Handler};
use causeway_resp::{Error, Result, glob};

use super::claims::{Claim, Use, Uses};
use super::turns::Intent;
use crate::rows::{Row, borrow_words};
use crate::session::{Session, Transaction};

/// Says whether the command takes work off a queue, as BLPOP and XREADGROUP do.
#[inline]
pub(crate) fn is_pop(row: &Row) -> bool {
    row.flags.contains(Flags::BLOCKING | Flags::WRITE)
}

/// Says whether the lead must run this request of the session.
pub(crate) fn is_coordinated(session: &Session, view: View, row: &Row, words: &[&[u8]]) -> bool {
    let has_coordinated_key =
        |row: &Row, words: &[&[u8]]| row.keys_of(words).any(|key| is_listed(key, view));
    let writes_one = |row: &Row, words: &[&[u8]]| {
        row.has(Flags::WRITE | Flags::MAY_REPLICATE) && has_coordinated_key(row, words)
    };
    match (row.name, &session.transaction) {
        ("migrate", _) => false,
        ("watch", None) => has_coordinated_key(row, words),
        ("exec", Some(transaction)) => {
            let mut queued = transaction.requests.iter();
            (session.lead_watches > 0
                || queued.any(|(row, words)| writes_one(row, &borrow_words(words))))
                && !(transaction.is_aborted || session.is_watch_broken(view))
        }
        _ => is_pop(row) || writes_one(row, words),
    }
}

/// Says whether the request only reads coordinated keys, so that it can keep its place among
/// commands that the lead runs.
pub(crate) fn is_listed_read(view: View, row: &Row, words: &[&[u8]]) -> bool {
    let mut keys = row.keys_of(words).peekable();
    matches!(row.handler, Handler::Read(_))
        && row.has(Flags::READONLY)
        && keys.peek().is_some()
        && keys.all(|key| is_listed(key, view))
}

/// Returns the claims that a request makes if it is forwarded.
pub(crate) fn claims_of(session: &Session, row: &Row, words: &[&[u8]]) -> Vec<Claim> {
    match &session.transaction {
        Some(transaction) if row.name == "exec" => {
            let queued = transaction.requests.iter().flat_map(|(row, words)| {
                let words = borrow_words(words);
                Vec::from_iter(row.keys_of(&words).map(|key| Claim::whole(session.db, key)))
            });
            queued.chain(session.watched.iter().map(|it| Claim::whole(it.db, &it.key))).collect()
        }
        _ if row.name == "watch" => Vec::new(),
        _ => Claim::of(session.db, row, words),
    }
}

/// Returns what a request will do on this member, and what it will claim if it goes to the lead.
pub(super) fn intent_of(
    session: &Session,
    view: View,
    row: &Row,
    words: &[&[u8]],
    is_forwarded: bool,
) -> Intent {
    let mut uses = Uses::default();
    let transaction = session.transaction.as_ref().filter(|_| row.name == "exec");
    if is_forwarded {
        // Only this member checks a watch on a key that is not listed, and only now.
        let watched = session.watched.iter().filter(|_| transaction.is_some());
        let unlisted = watched.filter(|watched| !is_listed(&watched.key, view));
        uses.keys.extend(unlisted.map(|watched| (watched.key.clone(), Use::Write)));
        return Intent { uses, claims: claims_of(session, row, words) };
    }
    match transaction {
        Some(Transaction { requests, .. }) => {
            requests.iter().for_each(|(row, words)| uses.add(row, &borrow_words(words), view));
        }
        None => uses.add(row, words, view),
    }
    Intent { uses, claims: Vec::new() }
}

fn is_listed(key: &[u8], view: View) -> bool {
    view.settings.coordinate_keys.iter().any(|pattern| glob::matches(pattern, key))
}

/// Refuses a command that would act on the lead's session or server in place of the caller's.
pub(crate) fn check_portable(row: &Row) -> Result {
    if !matches!(row.handler, Handler::Control(_) | Handler::Container(_))
        || row.has(Flags::WRITE | Flags::MAY_REPLICATE)
        || row.categories.intersects(Categories::SCRIPTING | Categories::TRANSACTION)
        || row.name == "time"
    {
        return Ok(());
    }
    Err(Error::new(format!(
        "ERR '{}' cannot share a transaction with coordinated keys",
        row.full_name
    )))
}
