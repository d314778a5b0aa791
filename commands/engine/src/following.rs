//! What the whole group knows about following a Redis: two keys in the system database.
//!
//! The *lease* stops every member from freeing expired keys and from evicting. The source sends its
//! own deletes, and its later writes must find their keys. The follower renews the lease, so it
//! ends by itself if that member dies.
//!
//! The *note* stays from REPLICAOF until a cut-over succeeds or its loss is accepted. So no member,
//! restarted or not, takes a part of the source's data for the whole. The host gives it its content.

use causeway_data::Writer;
use causeway_polog::{Action, Reach};
use causeway_replica::Replica;
use causeway_store::SYSTEM_DB;
use causeway_store::value::Value;

const LEASE: &[u8] = b"following";
const NOTE: &[u8] = b"following-note";

/// Says whether keys must stay. A renewal may be on its way from any member that is silent, so the
/// lease ends only once all have been heard from past its deadline.
pub fn is_leased(replica: &Replica, now_ms: u64) -> bool {
    lease_deadline_ms(replica).is_some_and(|at_ms| at_ms >= replica.broadcast().heard_ms(now_ms))
}

pub fn lease_deadline_ms(replica: &Replica) -> Option<u64> {
    replica.dataset().db(SYSTEM_DB).get(LEASE)?.deadline_ms()
}

pub fn note(replica: &Replica) -> Option<&[u8]> {
    match replica.dataset().db(SYSTEM_DB).get(NOTE)?.value() {
        Value::String(text) => Some(text),
        _ => None,
    }
}

pub fn set_lease(writer: &mut Writer, deadline_ms: Option<u64>) {
    set(writer, LEASE, deadline_ms.map(|_| Action::Put { text: b"", deadline_ms }));
}

pub fn set_note(writer: &mut Writer, text: Option<&[u8]>) {
    set(writer, NOTE, text.map(|text| Action::Put { text, deadline_ms: None }));
}

fn set(writer: &mut Writer, key: &[u8], put: Option<Action>) {
    let writer = &mut writer.in_db(SYSTEM_DB);
    if put.is_some() || writer.view().database().get(key).is_some() {
        writer.issue(key, put.unwrap_or(Action::Delete(Reach::Earlier)));
    }
}
