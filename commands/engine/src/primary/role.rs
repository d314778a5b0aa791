//! What ROLE and INFO say of a member's part in its site. Sentinel's clients check the role of the
//! member that they are sent to, so the others show as replicas where clients follow the primary.

use causeway_resp::Reply;

use super::Primaries;
use crate::host::Info;
use crate::session::Session;

/// Answers ROLE if this member shows as a replica. Returns whether it does.
pub fn answer_as_replica(primaries: &Primaries, session: &Session, reply: &mut Reply) -> bool {
    let Some(master) = primaries.choice.shown_master() else { return false };
    let (host, port) = master.address(session.entrance.is_tls);
    reply.array(5);
    reply.bulk("slave");
    reply.bulk(host);
    reply.integer(port.into());
    reply.bulk(if primaries.is_caught_up() { "connected" } else { "sync" });
    reply.integer(0);
    true
}

/// Writes the first lines of INFO replication.
pub fn write_info(primaries: &Primaries, info: &mut Info) {
    let Some(master) = primaries.choice.shown_master() else { return info.field("role", "master") };
    let (host, port) = master.address(false);
    info.field("role", "slave");
    info.field("master_host", host);
    info.field("master_port", port);
    info.field("master_link_status", "up");
    info.field("master_sync_in_progress", u8::from(!primaries.is_caught_up()));
    info.field("slave_read_only", 0);
}

pub fn write_mesh_info(primaries: &Primaries, info: &mut Info) {
    info.field("mesh_site", primaries.choice.site());
    info.field("mesh_primary", primaries.choice.primary().map_or("", |primary| &primary.name));
    info.field("mesh_caught_up", u8::from(primaries.is_caught_up()));
}
