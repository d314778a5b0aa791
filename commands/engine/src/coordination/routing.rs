//! Chooses the commands that go to the lead.

use causeway_data::View;
use causeway_data::table::{Categories, Flags, Handler};
use causeway_resp::{Error, Result, glob};

use crate::rows::{Row, borrow_words};
use crate::session::Session;

/// Says whether the command takes work off a queue, as BLPOP and XREADGROUP do.
#[inline]
pub(crate) fn is_pop(row: &Row) -> bool {
    row.flags.contains(Flags::BLOCKING | Flags::WRITE)
}

/// Says whether the lead must run this request of the session.
pub(crate) fn is_coordinated(session: &Session, view: View, row: &Row, words: &[&[u8]]) -> bool {
    let has_coordinated_key = |row: &Row, words: &[&[u8]]| {
        let patterns = &view.settings.coordinate_keys;
        row.keys_of(words).any(|key| patterns.iter().any(|pattern| glob::matches(pattern, key)))
    };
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
