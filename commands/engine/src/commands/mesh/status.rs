//! MESH STATUS and the `mesh` section of INFO describe the group.

use causeway_replica::{Member, Phase, Status};
use causeway_resp::request::words;
use causeway_resp::{Args, Reply, Result};

use super::{Disagreement, disagreements};
use crate::data_access::DataAccess;
use crate::execution::Context;
use crate::primary::Placement;
use crate::verification::Differences;

/// Replies with one line of `field=value` pairs for this member, one for each member of the group,
/// one for each value of a setting that differs, one if the data differs, and one for the replay
/// file.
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
    let placements = context.state.primaries.placements();
    let members = status.members.iter().map(|member| {
        describe(member, placements.iter().find(|placement| placement.name == member.name))
    });
    let settings = disagreements(context.state).into_iter().flat_map(describe_values);
    let data = context.state.data.listeners.verifier.background.differences().map(describe_data);
    let lines = std::iter::once(own).chain(members).chain(settings).chain(data).chain(replay);
    reply.bulks(lines.collect::<Vec<_>>());
    Ok(())
}

/// Returns the fields of INFO mesh.
pub fn info(data: &DataAccess) -> Vec<(&'static str, String)> {
    let replica = &data.replica;
    let (status, store) = (replica.broadcast().status(), replica.dataset());
    let mut fields = vec![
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
    ];
    fields.extend(data.listeners.verifier.background.info());
    fields
}

fn describe_data(Differences { keys, odd, undecided }: Differences) -> String {
    let mut line = format!("differing_keys={keys}");
    if !odd.is_empty() {
        line += &format!(" odd={}", odd.join(","));
    }
    if !undecided.is_empty() {
        let sides = Vec::from_iter(undecided.iter().map(|side| side.join(",")));
        line += &format!(" no_majority={}", sides.join("/"));
    }
    line
}

fn state(status: &Status) -> &'static str {
    match status.phase {
        Phase::Recovering => "loading",
        Phase::Seeking => "joining",
        Phase::Member => "member",
    }
}

/// The value comes last, quoted as in a configuration file, because it may hold spaces.
fn describe_values(Disagreement { setting, group_value, values }: Disagreement) -> Vec<String> {
    let line = |holders: &str, value: &str| {
        format!("differs={setting} {holders} value={}", words::join(&[value]))
    };
    let of_members = values.iter().map(|(it, names)| line(&format!("on={}", names.join(",")), it));
    group_value.map(|it| line("set_by=group", &it)).into_iter().chain(of_members).collect()
}

fn describe(member: &Member, placement: Option<&Placement>) -> String {
    let placement = placement.filter(|placement| placement.site.is_some());
    let in_reach = placement.filter(|_| member.reachable);
    let or_unknown = |number: Option<String>| number.unwrap_or_else(|| "unknown".to_owned());
    let yes_or_no = |flag| if flag { "yes" } else { "no" };
    format!(
        "member={} address={} link={} lag={} clock_offset_ms={} silent_ms={} holds_stability={} voter={} site={} primary={} caught_up={}",
        member.name,
        member.address,
        member.link.name(),
        member.lag,
        or_unknown(member.clock_offset_ms.map(|offset_ms| offset_ms.to_string())),
        or_unknown(member.silent_ms.map(|silent_ms| silent_ms.to_string())),
        yes_or_no(member.holds_stability),
        yes_or_no(member.is_voter),
        or_unknown(placement.and_then(|placement| placement.site.clone())),
        yes_or_no(in_reach.is_some_and(|placement| placement.is_primary)),
        in_reach.map_or("unknown", |placement| yes_or_no(placement.is_caught_up)),
    )
}
