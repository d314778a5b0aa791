//! The checks between looking a command up and running it, in Redis's order.

use causeway_data::Call;
use causeway_data::table::Flags;
use causeway_resp::{Error, Reply, Result};
use causeway_scripting::ScriptRules;
use causeway_settings::Settings;

use crate::data_access::DataAccess;
use crate::memory::Room;
use crate::rows::{Nesting, Request, Row, borrow_words};
use crate::session::Session;
use crate::state::LockedState;

const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");

/// What the checks found out about the current top-level command.
pub(super) struct Admission {
    was_out_of_memory: bool,
    /// The answer to a forwarded command travels in one message with its effects, which leave this.
    reply_room_bytes: usize,
}

impl Default for Admission {
    fn default() -> Self {
        Self { was_out_of_memory: false, reply_room_bytes: usize::MAX }
    }
}

impl Admission {
    /// Returns the row of a client's request, or the error that refuses it.
    #[inline]
    pub fn admit(
        &mut self,
        state: &mut LockedState,
        session: &Session,
        call: &Call,
        request: &Request,
        reply: &Reply,
    ) -> Result<&'static Row> {
        let row = state.shared.admit(session, request)?;
        if session.is_internal {
            return Ok(row);
        }
        let LockedState { data, memory, pauses, .. } = state;
        let flags = session.effective_flags(row);
        let is_queued = session.transaction.is_some() && !row.has(Flags::IMMEDIATE);
        if data.settings.maxmemory > 0 {
            self.was_out_of_memory = memory.make_room(data, pauses, call.now_ms) == Room::Full;
            // Even a read takes memory while it waits in a transaction.
            if self.was_out_of_memory && (is_queued || flags.contains(Flags::DENY_OOM)) {
                return Err(Error::OUT_OF_MEMORY);
            }
        }
        if flags.contains(Flags::WRITE)
            && let Some(refusal) = data.write_refusal_for(session)
        {
            return Err(if data.is_loading() { LOADING } else { refusal });
        }
        if session.is_subscribed && !reply.is_resp3() && !row.has(Flags::SUBSCRIBER) {
            return Err(Error::new(format!(
                "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / \
                 RESET are allowed in this context",
                row.full_name
            )));
        }
        if data.is_loading() && !row.has(Flags::LOADING) {
            return Err(LOADING);
        }
        self.reply_room_bytes = usize::MAX;
        if data.replica.limits_units() && !is_queued {
            data.replica.begin(call.now_ms);
            let room_bytes = check_effects(data, session, call, row, request.words)?;
            if session.forwarded.is_some() {
                self.reply_room_bytes = room_bytes;
            }
        }
        Ok(row)
    }

    /// Returns the row of a script's request, or the error that refuses it.
    pub fn admit_from_script(
        &self,
        state: &mut LockedState,
        session: &Session,
        call: &Call,
        request: &Request,
        rules: ScriptRules,
    ) -> Result<&'static Row> {
        let LockedState { data, shared, .. } = state;
        let row =
            request.row.ok_or(Error::fixed("ERR Unknown Redis command called from script"))?;
        if !row.accepts(request.words.len()) {
            return Err(Error::fixed("ERR Wrong number of args calling Redis command from script"));
        }
        if row.has(Flags::NO_SCRIPT) {
            return Err(Error::fixed("ERR This Redis command is not allowed from script"));
        }
        session
            .authorize(&shared.users, row, request.words, Nesting::Script)
            .map_err(|reason| Error::new(format!("ERR ACL failure in script: {reason}")))?;
        if rules.read_only && row.has(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::fixed("ERR Write commands are not allowed from read-only scripts."));
        }
        if row.has(Flags::WRITE | Flags::MAY_REPLICATE) {
            check_effects(data, session, call, row, request.words)?;
        }
        // A script that has begun to write must finish, or it would not be atomic.
        if row.has(Flags::WRITE) && !shared.script.has_written() {
            if let Some(refusal) = data.write_refusal_for(session) {
                return Err(refusal);
            }
            if row.has(Flags::DENY_OOM) && self.is_out_of_memory(&data.settings) && !rules.allow_oom
            {
                return Err(Error::OUT_OF_MEMORY);
            }
            shared.script.note_write()?;
        }
        Ok(row)
    }

    pub fn is_out_of_memory(&self, settings: &Settings) -> bool {
        self.was_out_of_memory && settings.maxmemory > 0
    }

    /// Returns the most bytes that the command's reply may have.
    pub fn reply_limit(&self, settings: &Settings) -> usize {
        settings.client_reply_limit.min(self.reply_room_bytes)
    }
}

/// Refuses a command, or the transaction that it runs, if the message might not hold its effects.
/// Returns the room that is left.
fn check_effects(
    data: &mut DataAccess,
    session: &Session,
    call: &Call,
    row: &Row,
    words: &[&[u8]],
) -> Result<usize> {
    match &session.transaction {
        Some(transaction) if row.name == "exec" && !transaction.is_aborted => {
            let queued = transaction.requests.iter().map(|(row, it)| (*row, borrow_words(it)));
            data.check_effects(call, session.db, queued)
        }
        _ => data.check_effects(call, session.db, [(row, words)]),
    }
}
