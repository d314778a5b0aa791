//! MESH STATUS and the `mesh` section of INFO describe the group.

use causeway_replica::{Member, Phase, Replica, Status};
use causeway_resp::{Args, Reply, Result};

use crate::execution::Context;

/// Replies with one line of `field=value` pairs for this member, one for each member of the group,
/// and one for the replay file.
pub fn status(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let replica = context.replica();
    let status = replica.broadcast().status();
    let mut own = format!(
        "node={} state={} group={:016x} epoch={} backlog_bytes={}",
        replica.broadcast().name(),
        state(&status),
        status.group,
        status.epoch,
        status.backlog_bytes,
    );
    own.extend(status.transfer_bytes.map(|bytes| format!(" transfer_bytes={bytes}")));
    if status.stranded_messages > 0 {
        own += &format!(" stranded_messages={}", status.stranded_messages);
    }
    own += &format!(" level={}", replica.broadcast().level().0);
    let replay = replica.replay_summary();
    let replay =
        replay.map(|(path, commands)| format!("replay_commands={commands} replay_file={path}"));
    let lines = std::iter::once(own).chain(status.members.iter().map(describe)).chain(replay);
    reply.bulks(lines.collect::<Vec<_>>());
    Ok(())
}

/// Returns the fields of INFO mesh.
pub fn info(replica: &Replica) -> Vec<(&'static str, String)> {
    let (status, store) = (replica.broadcast().status(), replica.dataset());
    vec![
        ("mesh_name", replica.broadcast().name().to_owned()),
        ("mesh_state", state(&status).to_owned()),
        ("mesh_group", format!("{:016x}", status.group)),
        ("mesh_epoch", status.epoch.to_string()),
        ("mesh_level", replica.broadcast().level().0.to_string()),
        ("mesh_members", status.members.len().max(1).to_string()),
        ("mesh_connected", status.connected.to_string()),
        ("mesh_origins", status.origins.to_string()),
        ("mesh_unstable_messages", status.unstable_messages.to_string()),
        ("mesh_backlog_bytes", status.backlog_bytes.to_string()),
        ("mesh_memory_bytes", status.memory_bytes.to_string()),
        ("mesh_full_syncs", status.full_syncs.to_string()),
        ("mesh_stranded_messages", status.stranded_messages.to_string()),
        ("polog_entries", store.polog_entries().to_string()),
        ("polog_bytes", store.polog_bytes().to_string()),
    ]
}

fn state(status: &Status) -> &'static str {
    match status.phase {
        Phase::Recovering => "loading",
        Phase::Seeking => "joining",
        Phase::Member => "member",
    }
}

fn describe(member: &Member) -> String {
    let or_unknown = |number: Option<String>| number.unwrap_or_else(|| "unknown".to_owned());
    let yes_or_no = |flag| if flag { "yes" } else { "no" };
    format!(
        "member={} address={} link={} lag={} clock_offset_ms={} silent_ms={} holds_stability={} voter={}",
        member.name,
        member.address,
        member.link.name(),
        member.lag,
        or_unknown(member.clock_offset_ms.map(|offset_ms| offset_ms.to_string())),
        or_unknown(member.silent_ms.map(|silent_ms| silent_ms.to_string())),
        yes_or_no(member.holds_stability),
        yes_or_no(member.is_voter),
    )
}
