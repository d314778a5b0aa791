//! MESH CONFIG and MESH ACL change the settings and the users of the whole group.

use std::collections::BTreeMap;

use causeway_resp::{Args, Error, Reply, Result, excerpt, glob};
use causeway_settings::Setting;
use causeway_trcb::FeatureLevel;

use super::{adopt_group_config, refused};
use crate::acl::{DEFAULT_USER, User};
use crate::commands::admin::config::install;
use crate::execution::Context;
use crate::group_config::users::{self, Decision};
use crate::group_config::{SettingChange, Table, for_group};

type Handler = fn(&mut Context, Args, &mut Reply) -> Result;

/// A form has a name, the local command that its user must be allowed, and a handler.
type Form = (&'static str, (&'static str, Handler));

const CONFIG_FORMS: &[Form] =
    &[("get", ("config|get", get)), ("set", ("config|set", set)), ("unset", ("config|set", unset))];

const ACL_FORMS: &[Form] = &[
    ("list", ("acl|list", list)),
    ("setuser", ("acl|setuser", setuser)),
    ("deluser", ("acl|deluser", deluser)),
];

pub fn config(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let form = args.choice(CONFIG_FORMS);
    run(context, form.ok_or(Error::subcommand_syntax(args.request()))?, args, reply)
}

pub fn acl(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let form = args.choice(ACL_FORMS);
    run(context, form.ok_or(Error::subcommand_syntax(args.request()))?, args, reply)
}

/// Rules such as `+@all -acl` must not allow for the group what they forbid for one member.
fn run(
    context: &mut Context,
    (local, handler): (&str, Handler),
    args: Args,
    reply: &mut Reply,
) -> Result {
    let row = context.rows().find_full(local.as_bytes()).ok_or(Error::SYNTAX)?;
    let (users, words) = (&context.state.shared.users, &args.request()[1..]);
    let allowed = context.session.authorize(users, row, words, context.nesting);
    allowed.map_err(|reason| Error::new(format!("NOPERM {reason}")))?;

    Table::ALL.iter().for_each(|it| context.replica_mut().dataset_mut().settle_key(it.key()));
    adopt_group_config(context.state);
    handler(context, args, reply)?;
    adopt_group_config(context.state);
    context.session.refresh_user(&context.state.shared.users);
    Ok(())
}

/// This ignores `min-replicas-to-write`, so that the group can lower a value that is too high.
fn check_writable(context: &Context) -> Result {
    context.replica().broadcast().require_level(FeatureLevel::TWO).map_err(refused)?;
    context.state.data.write_refusal().map_or(Ok(()), Err)
}

fn get(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (patterns, dataset) = (args.rest(), context.replica().dataset());
    let is_wanted =
        |name: &str| patterns.iter().any(|it| glob::matches_ignoring_case(it, name.as_bytes()));
    let mut found = BTreeMap::new();
    for (name, entry) in Table::SETTINGS.iter(dataset) {
        let alias = Setting::find(name).and_then(|setting| setting.alias);
        let mut names = [name].into_iter().chain(alias);
        found.extend(names.find(|name| is_wanted(name)).map(|name| (name, entry.text)));
    }
    reply.map(found.len());
    found.iter().for_each(|(name, value)| reply.name(name).bulk(value));
    Ok(())
}

fn set(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let pairs = args.pairs().map_err(|_| Error::SYNTAX)?;
    let named = settings_named(pairs.iter().map(|[name, _]| *name))?;
    let (before, mut after) = (context.settings().clone(), context.settings().clone());
    after.change(pairs)?;
    check_writable(context)?;
    let changes = named.into_iter().map(|it| SettingChange { setting: it, value: it.get(&after) });
    let changes: Vec<_> = changes.collect();
    // What this member's host refuses must not reach the others.
    install(context.state, after)?;
    for change in changes {
        context.state.data.listeners.group_config.settings.anticipate(&change, &before);
        Table::SETTINGS.set(&mut context.writer(), change.setting.name, &change.value);
    }
    reply.ok();
    Ok(())
}

fn unset(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let named = settings_named(args.rest().iter().copied())?;
    check_writable(context)?;
    named.iter().for_each(|setting| Table::SETTINGS.remove(&mut context.writer(), setting.name));
    reply.ok();
    Ok(())
}

fn settings_named<'a>(names: impl Iterator<Item = &'a [u8]>) -> Result<Vec<&'static Setting>> {
    let found = names.map(|name| for_group(&excerpt(name)));
    found.map(|it| it.map_err(|why| Error::new(format!("ERR {why}")))).collect()
}

fn list(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    args.end()?;
    let dataset = context.replica().dataset();
    let lines =
        users::names(dataset).into_iter().map(|name| match users::decision(dataset, name) {
            Some((Decision::Rules(rules), _)) => format!("user {name} {rules}"),
            _ => format!("deleted {name}"),
        });
    reply.bulks(lines.collect::<Vec<_>>());
    Ok(())
}

fn setuser(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (rows, settings) = (context.rows(), context.settings());
    let user = user_to_change(context, args.word()?)?;
    let user = user.with_rules(args.rest(), settings).map_err(|bad| {
        Error::new(format!("ERR Error in ACL SETUSER modifier '{}': {}", bad.rule, bad.why))
    })?;
    let rules = users::rules_of(&user);
    let rebuilt = users::build(&user.name, &rules, rows, settings);
    if rebuilt.is_none_or(|rebuilt| users::rules_of(&rebuilt) != rules) {
        return Err(Error::fixed("ERR these rules cannot be written down for the other members"));
    }
    let shuts_out_peers = user.name == DEFAULT_USER
        && !(user.is_open() && user.is_unrestricted())
        && settings.mesh_secret.is_none()
        && context.replica().broadcast().seats().count() > 1;
    if shuts_out_peers {
        return Err(Error::fixed(
            "ERR members without mesh-secret refuse each other once the default user is \
             restricted; give every member the secret first",
        ));
    }
    check_writable(context)?;
    users::store(&mut context.writer(), &user.name, &rules);
    reply.ok();
    Ok(())
}

/// Returns the group's user of this name, or else this member's own, or else a new one.
fn user_to_change(context: &Context, name: &[u8]) -> Result<User> {
    let new = new_user(context, name)?;
    match users::decision(context.replica().dataset(), &new.name) {
        Some((Decision::Rules(rules), _)) => {
            let unknown = Error::fixed("ERR this user has rules of a later release; upgrade first");
            users::build(&new.name, rules, context.rows(), context.settings()).ok_or(unknown)
        }
        Some((Decision::Deleted, _)) => Ok(new),
        None => Ok(context.state.shared.users.get(name).map_or(new, |own| User::clone(&own))),
    }
}

/// Any name is recorded as deleted, since another member may have a user that this one lacks.
fn deluser(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let names = args.rest().iter().map(|name| Ok(new_user(context, name)?.name));
    let names: Vec<String> = names.collect::<Result<_>>()?;
    if names.is_empty() {
        return Err(Error::SYNTAX);
    }
    if names.iter().any(|name| name == DEFAULT_USER) {
        return Err(Error::fixed("ERR The 'default' user cannot be removed"));
    }
    check_writable(context)?;
    names.iter().for_each(|name| users::delete(&mut context.writer(), name));
    reply.ok();
    Ok(())
}

fn new_user(context: &Context, name: &[u8]) -> Result<User> {
    let user = User::new(name, context.rows(), context.settings());
    user.map_err(|why| Error::new(format!("ERR {why}")))
}
