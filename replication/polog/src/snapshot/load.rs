//! Rebuilds the POLog from the chunks of a snapshot.

use causeway_store::Space;

use super::format::SEEN_DEADLINES_TOPIC;
use crate::batch::Malformed;
use crate::log::{
    FieldSeenDeadlines, Header, KeyLog, Polog, Push, SeenDeadlines, SingleOriginLog, Slot, State,
    Write,
};
use crate::record::Record;
use crate::{Action, Op};

/// Restores the deadlines that a key's writes saw, if `op` is the signal that carries them.
#[inline]
pub(crate) fn load_signal(logs: &mut [Polog], op: &Op) -> Result<(), Malformed> {
    let Action::Signal { topic: SEEN_DEADLINES_TOPIC, body } = op.action else { return Ok(()) };
    let seen_deadlines = SeenDeadlines::from_record(postcard::from_bytes(body).or(Err(Malformed))?);
    logs[usize::from(op.db)]
        .change(op.key, |log| log.seen_deadlines = seen_deadlines)
        .ok_or(Malformed)
}

pub(crate) fn load_records(logs: &mut [Polog], mut records: &[u8]) -> Result<(), Malformed> {
    while !records.is_empty() {
        let (db, key, record): (u8, &[u8], Record);
        ((db, key, record), records) = postcard::take_from_bytes(records).or(Err(Malformed))?;
        let log = logs.get_mut(usize::from(db)).ok_or(Malformed)?;
        load_record(log, key, record).ok_or(Malformed)?;
    }
    Ok(())
}

/// Returns `None` if the record does not fit those that came before it.
fn load_record(log: &mut Polog, key: &[u8], record: Record) -> Option<()> {
    let slot = |state| Slot { key: key.into(), state };
    match record {
        Record::Flushed(stamp) => {
            log.flushed = Some(stamp);
            Some(())
        }
        Record::Replaced(stamp) => log.restore(slot(State::Replaced(stamp))),
        Record::SingleOrigin { last, notes } => {
            log.restore(slot(State::SingleOrigin(SingleOriginLog::from_record(last, notes))))
        }
        Record::Header(header) => {
            let key_log = KeyLog::new(Header::from_record(header), log.hasher());
            log.restore(slot(State::Merging(Box::new(key_log))))
        }
        Record::Write { cell, stamp, change, undo } => log.change(key, |log| {
            if cell.space != Space::Node {
                log.seen_deadlines.infer(stamp);
            }
            log.cells.update(cell, |cell| cell.push(Write::from_record(stamp, change, undo)));
        }),
        Record::Push { stamp, is_left } => log.change(key, |log| {
            log.seen_deadlines.infer(stamp);
            log.pushes.add(Push { stamp, is_left });
        }),
        Record::Filled(stamp) => log.change(key, |log| log.filled = Some(stamp)),
        Record::FieldSeenDeadlines { field, seen_deadlines, is_shown } => log.change(key, |log| {
            let seen_deadlines = SeenDeadlines::from_record(seen_deadlines);
            log.fields.restore(field.name, FieldSeenDeadlines { seen_deadlines, is_shown });
        }),
    }
}
