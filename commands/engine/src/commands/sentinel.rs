//! Sentinel's client protocol. Each member of a site is a sentinel that watches one master, the
//! site's primary, whose replicas are the other members.

use causeway_data::table::Flags;
use causeway_resp::{Args, Error, Reply, Result};

use super::cluster::node_id;
use crate::execution::{Command, Context};
use crate::primary::{Choice, Member, master_name};
use crate::session::Mode;

/// Unlike in Redis these are not administrative, so that an application's user can find its master.
const ASKS: Flags = Flags::LOADING.union(Flags::NO_SCRIPT);

pub const COMMANDS: &[Command] =
    &[Command::container("sentinel", SUBCOMMANDS)
        .summary("Finds the primary, on `sentinel-port`.")];

const SUBCOMMANDS: &[Command] = &[
    Command::control("failover", 3, failover)
        .flags(ASKS.union(Flags::ADMIN))
        .summary("Has the primary hand over to the next member.")
        .differs("The next member first catches up, so no write is lost or read late."),
    Command::control("get-master-addr-by-name", 3, master_address)
        .flags(ASKS)
        .summary("Returns the primary's host and port."),
    Command::control("master", 3, master).flags(ASKS).summary("Describes the primary."),
    Command::control("masters", 2, masters).flags(ASKS).summary("Lists the one primary."),
    Command::control("myid", 2, own_id).flags(ASKS).summary("Returns this member's ID."),
    Command::control("replicas", 3, replicas)
        .flags(ASKS)
        .summary("Lists the other members of the site."),
    Command::control("sentinels", 3, sentinels)
        .flags(ASKS)
        .summary("Lists the site's other Sentinel ports."),
    Command::control("slaves", 3, replicas).flags(ASKS).summary("The old name of REPLICAS."),
];

type Fields = Vec<(&'static str, String)>;

fn master_address(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    require_port(context)?;
    let is_known = args.word()? == master_name(context.settings()).as_bytes();
    match choice(context).primary().filter(|_| is_known) {
        Some(primary) => {
            let (host, port) = primary.address(context.session.entrance.is_tls);
            reply.bulks([host, &port.to_string()]);
        }
        None => reply.nil_array(),
    }
    Ok(())
}

fn master(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    require_name(context, args)?;
    write_fields(&describe_master(context), reply);
    Ok(())
}

fn masters(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_port(context)?;
    write_list(&[describe_master(context)], reply);
    Ok(())
}

fn replicas(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    require_name(context, args)?;
    let is_tls = context.session.entrance.is_tls;
    let master = choice(context).primary().map(|primary| primary.address(is_tls));
    let (master_host, master_port) = master.unwrap_or(("?", 0));
    let describe_replica = |member: &Member| {
        let (host, port) = member.address(is_tls);
        // Clients pass over a replica that is down, and so do not read from one that is behind.
        let flags = flags("slave", member.is_caught_up(), member);
        let mut fields = describe(context, format!("{host}:{port}"), member, port, flags);
        fields.extend([
            ("role-reported", "slave".to_owned()),
            ("master-link-status", if member.is_caught_up() { "ok" } else { "err" }.to_owned()),
            ("master-host", master_host.to_owned()),
            ("master-port", master_port.to_string()),
            ("slave-priority", "100".to_owned()),
        ]);
        fields
    };
    write_list(&Vec::from_iter(choice(context).others_of_site().map(describe_replica)), reply);
    Ok(())
}

fn sentinels(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    require_name(context, args)?;
    let describe_sentinel = |member: &Member| {
        let flags = flags("sentinel", member.is_reachable, member);
        let port = member.profile.contact.sentinel_port;
        describe(context, node_id(context, &member.name), member, port, flags)
    };
    write_list(&Vec::from_iter(other_sentinels(choice(context)).map(describe_sentinel)), reply);
    Ok(())
}

fn own_id(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    require_port(context)?;
    reply.bulk(node_id(context, context.replica().broadcast().name()));
    Ok(())
}

fn failover(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    require_name(context, args)?;
    context.state.primaries.choice.request_failover()?;
    reply.ok();
    Ok(())
}

fn describe_master(context: &Context) -> Fields {
    let (choice, settings) = (choice(context), context.settings());
    let name = master_name(settings).to_owned();
    let mut fields = match choice.primary() {
        Some(primary) => {
            let (_, port) = primary.address(context.session.entrance.is_tls);
            describe(context, name, primary, port, "master".to_owned())
        }
        None => vec![
            ("name", name),
            ("ip", String::new()),
            ("port", "0".to_owned()),
            ("runid", String::new()),
            ("flags", "s_down,o_down,master,disconnected".to_owned()),
        ],
    };
    fields.extend([
        ("role-reported", "master".to_owned()),
        ("down-after-milliseconds", settings.mesh_timeout_ms.to_string()),
        ("config-epoch", choice.epoch().to_string()),
        ("num-slaves", choice.others_of_site().count().to_string()),
        ("num-other-sentinels", other_sentinels(choice).count().to_string()),
        ("quorum", "1".to_owned()),
    ]);
    fields
}

fn describe(context: &Context, name: String, member: &Member, port: u16, flags: String) -> Fields {
    vec![
        ("name", name),
        ("ip", member.address(false).0.to_owned()),
        ("port", port.to_string()),
        ("runid", node_id(context, &member.name)),
        ("flags", flags),
    ]
}

fn flags(role: &str, is_up: bool, member: &Member) -> String {
    let down = if is_up { "" } else { "s_down," };
    let disconnected = if member.is_reachable { "" } else { ",disconnected" };
    format!("{down}{role}{disconnected}")
}

fn other_sentinels(choice: &Choice) -> impl Iterator<Item = &Member> {
    let site = choice.members.of_site(choice.site());
    site.filter(|member| !member.is_own && member.profile.contact.sentinel_port != 0)
}

fn write_list(list: &[Fields], reply: &mut Reply) {
    reply.array(list.len());
    list.iter().for_each(|fields| write_fields(fields, reply));
}

fn write_fields(fields: &Fields, reply: &mut Reply) {
    reply.map(fields.len());
    fields.iter().for_each(|(name, value)| reply.name(name).bulk(value));
}

fn choice<'a>(context: &'a Context) -> &'a Choice {
    &context.state.primaries.choice
}

fn require_port(context: &Context) -> Result {
    let elsewhere = Error::fixed("ERR unknown command 'sentinel' on this port; see sentinel-port");
    if context.session.entrance.mode == Mode::Sentinel { Ok(()) } else { Err(elsewhere) }
}

fn require_name(context: &Context, mut args: Args) -> Result {
    require_port(context)?;
    let is_known = args.word()? == master_name(context.settings()).as_bytes();
    if is_known { Ok(()) } else { Err(Error::fixed("ERR No such master with that name")) }
}
