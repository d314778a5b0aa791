//! Gives every setting a flag.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use causeway_resp::request::words;
use causeway_settings::{Setting, Traits};
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches};

use crate::config::Directive;

/// `-h` shows only these settings.
const COMMON: &[&str] = &["port", "bind", "dir", "appendonly", "name", "peer", "advertise"];

pub(super) fn all() -> impl Iterator<Item = Arg> {
    Setting::all().map(|setting| {
        let help = match setting.default {
            "" => setting.help.to_owned(),
            default => format!("{} [default: {default}]", setting.help),
        };
        let flag = Arg::new(setting.name)
            .long(setting.name)
            .aliases(setting.alias)
            .value_name("VALUE")
            .help(help)
            .help_heading("Settings")
            .hide(setting.is(Traits::IGNORED))
            .hide_short_help(!COMMON.contains(&setting.name))
            .action(ArgAction::Append)
            .allow_negative_numbers(true);
        match setting.is(Traits::LIST) {
            true if setting.name == "save" => flag.num_args(0..).default_missing_value(""),
            true => flag.num_args(1..),
            false => {
                flag.allow_hyphen_values(setting.is(Traits::SECRET) || setting.is(Traits::IGNORED))
            }
        }
    })
}

/// Returns the program's arguments. As in Redis, a flag may share one with its value.
pub(super) fn arguments() -> impl Iterator<Item = OsString> {
    let split = |argument: &OsString| {
        let (flag, rest) = argument.to_str()?.split_once(' ')?;
        Setting::find(flag.strip_prefix("--")?)?;
        let values = words::split(rest.as_bytes())?.into_iter().map(OsString::from_vec);
        Some(std::iter::once(flag.into()).chain(values).collect())
    };
    std::env::args_os().flat_map(move |argument| split(&argument).unwrap_or_else(|| vec![argument]))
}

pub(super) fn given(matches: &ArgMatches) -> Vec<Directive> {
    let occurrences = |setting: &'static Setting| {
        let all = matches.get_occurrences::<String>(setting.name).into_iter().flatten();
        all.map(move |values| {
            Directive::flag(setting, &values.map(String::as_str).collect::<Vec<_>>())
        })
    };
    Setting::all().flat_map(occurrences).collect()
}

/// Returns clap's error message without its usage text.
pub(super) fn one_line(error: &clap::Error) -> String {
    let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    let flag = context(ContextKind::InvalidArg);
    let is_server = context(ContextKind::Usage).split(' ').nth(2).is_none_or(|word| {
        // In a subcommand's usage line, the subcommand's name follows the program's.
        !word.starts_with(char::is_lowercase)
    });
    if let (ErrorKind::UnknownArgument, Some(name), true) =
        (error.kind(), flag.strip_prefix("--"), is_server)
    {
        return format!("{flag}: {}", Setting::unknown(name));
    }
    let text = error.to_string();
    let lines = text.trim_start_matches("error: ").lines().map(str::trim);
    let complaint =
        lines.take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For "));
    complaint.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}
