//! A selector is one set of permissions for commands, keys and channels. A request may run if one
//! selector allows all of it.

use causeway_data::table::{Access, Categories, Flags};
use causeway_resp::glob;
use causeway_settings::{PubsubDefault, Settings};

use super::denial::Denial;
use crate::rows::{Row, RowIndex};

/// The error says why a rule is not valid.
pub(super) type Outcome = Result<(), &'static str>;

pub(super) const SYNTAX: &str = "Syntax error";
const UNKNOWN: &str = "Unknown command or category name in ACL";
/// Redis's CLUSTER also has these, so the users of its ACL files may name them.
const ABSENT_SUBCOMMANDS: &str = "addslots addslotsrange bumpepoch count-failure-reports delslots \
    delslotsrange failover flushslots forget links meet myshardid replicate reset saveconfig \
    set-config-epoch setslot slot-stats";

#[derive(Clone)]
pub(super) struct Selector {
    rows: &'static RowIndex,
    /// This says whether each command is allowed, by the id of its row.
    allowed: Vec<bool>,
    /// These commands are allowed only with a certain first argument, as in `+select|0`.
    first_arguments: Vec<(usize, String)>,
    /// These command rules are still in force. The first is `+@all` or `-@all`.
    command_rules: Vec<String>,
    keys: Vec<(Access, String)>,
    channels: Vec<String>,
}

impl Selector {
    /// Makes a selector that allows nothing, except the channels that `acl-pubsub-default` gives.
    pub fn new(rows: &'static RowIndex, settings: &Settings) -> Self {
        let has_channels = settings.acl_pubsub_default == PubsubDefault::AllChannels;
        Self { channels: Vec::from_iter(has_channels.then(|| "*".into())), ..Self::nothing(rows) }
    }

    fn nothing(rows: &'static RowIndex) -> Self {
        Self {
            rows,
            allowed: vec![false; rows.all().len()],
            first_arguments: Vec::new(),
            command_rules: vec!["-@all".into()],
            keys: Vec::new(),
            channels: Vec::new(),
        }
    }

    pub fn everything(rows: &'static RowIndex) -> Self {
        let (keys, channels) = (vec![(Access::all(), "*".into())], vec!["*".into()]);
        let mut selector = Self { keys, channels, ..Self::nothing(rows) };
        selector.set_all_commands(true);
        selector
    }

    pub fn rows(&self) -> &'static RowIndex {
        self.rows
    }

    pub fn permits<'a>(&self, row: &Row, words: &[&'a [u8]]) -> Result<(), Denial<'a>> {
        let is_first_argument = |(id, allowed): &(usize, String)| {
            *id == row.id
                && words.get(1).is_some_and(|w| w.eq_ignore_ascii_case(allowed.as_bytes()))
        };
        if !(self.allowed[row.id]
            || row.has(Flags::NO_AUTH)
            || self.first_arguments.iter().any(is_first_argument))
        {
            return Err(Denial::Command);
        }
        for (at, usage) in row.used_keys(words) {
            let (key, needed) = (words[at], usage.rights());
            let allows = |(access, pattern): &(Access, String)| {
                access.contains(needed) && glob::matches(pattern.as_bytes(), key)
            };
            if !self.keys.iter().any(allows) {
                return Err(Denial::Key { at, key });
            }
        }
        if let Some(option) = sort_lookup(row, words).filter(|_| !self.has_all_keys(Access::READ)) {
            return Err(Denial::SortLookup(option));
        }
        let (channels, are_patterns) = channels_of(row, words);
        let refused = channels.iter().position(|name| !self.may_use_channel(name, are_patterns));
        refused.map_or(Ok(()), |nth| Err(Denial::Channel { nth, channel: channels[nth] }))
    }

    /// A subscriber's pattern must be one of the selector's, letter for letter.
    pub fn may_use_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.channels.iter().map(String::as_bytes).any(|allowed| {
            allowed == b"*"
                || if is_pattern { allowed == name } else { glob::matches(allowed, name) }
        })
    }

    pub fn is_unrestricted(&self) -> bool {
        self.allowed.iter().all(|&is_allowed| is_allowed)
            && self.has_all_keys(Access::all())
            && self.has_all_channels()
    }

    fn has_all_keys(&self, needed: Access) -> bool {
        self.keys.iter().any(|(access, pattern)| access.contains(needed) && pattern == "*")
    }

    fn has_all_channels(&self) -> bool {
        self.channels.iter().any(|pattern| pattern == "*")
    }

    pub fn apply(&mut self, rule: &str) -> Outcome {
        match rule.to_lowercase().as_str() {
            "allkeys" | "~*" => self.keys = vec![(Access::all(), "*".into())],
            "resetkeys" => self.keys.clear(),
            "allchannels" | "&*" => self.channels = vec!["*".into()],
            "resetchannels" => self.channels.clear(),
            "allcommands" | "+@all" => self.set_all_commands(true),
            "nocommands" | "-@all" => self.set_all_commands(false),
            _ if rule.contains(|c: char| c.is_ascii_whitespace() || c == '\0') => {
                return Err(SYNTAX);
            }
            lower => match rule.split_at_checked(1).ok_or(SYNTAX)? {
                ("~", pattern) => self.add_keys(Access::all(), pattern)?,
                ("%", rest) => {
                    let (letters, pattern) = rest.split_once('~').ok_or(SYNTAX)?;
                    self.add_keys(parse_access(letters)?, pattern)?;
                }
                ("&", pattern) => self.add_channels(pattern)?,
                ("+" | "-", _) => self.apply_command_rule(lower)?,
                _ => return Err(SYNTAX),
            },
        }
        Ok(())
    }

    fn add_keys(&mut self, access: Access, pattern: &str) -> Outcome {
        if self.has_all_keys(Access::all()) {
            return Err(
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid \
                and does not have any effect. Try 'resetkeys' to start with an empty list of \
                patterns",
            );
        }
        match self.keys.iter_mut().find(|(_, known)| known == pattern) {
            Some((known, _)) => *known |= access,
            None => self.keys.push((access, pattern.into())),
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &str) -> Outcome {
        if self.has_all_channels() {
            return Err("Adding a pattern after the * pattern (or the 'allchannels' flag) is not \
                valid and does not have any effect. Try 'resetchannels' to start with an empty \
                list of channels");
        }
        if !self.channels.iter().any(|known| known == pattern) {
            self.channels.push(pattern.into());
        }
        Ok(())
    }

    fn set_all_commands(&mut self, is_allowed: bool) {
        self.allowed.fill(is_allowed);
        self.first_arguments.clear();
        self.command_rules = vec![if is_allowed { "+@all" } else { "-@all" }.into()];
    }

    fn apply_command_rule(&mut self, rule: &str) -> Outcome {
        let (is_allowed, name) = (rule.starts_with('+'), &rule[1..]);
        if let Some(category) = name.strip_prefix('@') {
            let category = Categories::named(category.as_bytes()).ok_or(UNKNOWN)?;
            let rows = self.rows.all().iter().filter(|row| row.categories.contains(category));
            rows.for_each(|row| self.set(row, is_allowed));
        } else if let Some(row) = self.rows.find_full(name.as_bytes()) {
            self.set(row, is_allowed);
            row.subcommands().iter().for_each(|row| self.set(row, is_allowed));
        } else if ABSENT_SUBCOMMANDS.split(' ').any(|it| name.strip_prefix("cluster|") == Some(it))
        {
            // The rule is kept, and has nothing to allow or to forbid.
        } else {
            let (command, argument) =
                name.rsplit_once('|').filter(|_| is_allowed).ok_or(UNKNOWN)?;
            match self.rows.find_full(command.as_bytes()).ok_or(UNKNOWN)? {
                row if row.is_subcommand => {
                    return Err("Allowing first-arg of a subcommand is not supported");
                }
                _ if argument.is_empty() => return Err(SYNTAX),
                row if !row.subcommands().is_empty() => return Err(UNKNOWN),
                row => self.first_arguments.push((row.id, argument.into())),
            }
        }
        let is_overridden = |old: &str| {
            old[1..].strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('|'))
        };
        self.command_rules.retain(|old| !is_overridden(old));
        self.command_rules.push(rule.into());
        Ok(())
    }

    fn set(&mut self, row: &Row, is_allowed: bool) {
        self.allowed[row.id] = is_allowed;
        self.first_arguments.retain(|(id, _)| *id != row.id);
    }

    /// Returns the rules that rebuild the selector.
    pub fn describe(&self) -> String {
        let reset = if self.has_all_channels() { "" } else { "resetchannels" };
        let parts = [&self.key_rules(), reset, &self.channel_rules(), &self.command_rules()];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
    }

    pub fn command_rules(&self) -> String {
        self.command_rules.join(" ")
    }

    pub fn key_rules(&self) -> String {
        let rules = self.keys.iter().map(|(access, pattern)| match *access {
            Access::READ => format!("%R~{pattern}"),
            Access::WRITE => format!("%W~{pattern}"),
            _ => format!("~{pattern}"),
        });
        rules.collect::<Vec<_>>().join(" ")
    }

    pub fn channel_rules(&self) -> String {
        self.channels.iter().map(|pattern| format!("&{pattern}")).collect::<Vec<_>>().join(" ")
    }
}

fn parse_access(letters: &str) -> Result<Access, &'static str> {
    let access = letters.chars().map(|letter| match letter {
        'R' | 'r' => Ok(Access::READ),
        'W' | 'w' => Ok(Access::WRITE),
        _ => Err(SYNTAX),
    });
    Some(access.collect::<Result<Access, _>>()?).filter(|access| !access.is_empty()).ok_or(SYNTAX)
}

/// Returns the channels that a request uses, and whether they are patterns.
fn channels_of<'w, 'a>(row: &Row, words: &'w [&'a [u8]]) -> (&'w [&'a [u8]], bool) {
    match row.name {
        "publish" | "spublish" => (&words[1..2], false),
        "subscribe" | "ssubscribe" => (&words[1..], false),
        "psubscribe" => (&words[1..], true),
        _ => (&[], false),
    }
}

/// Returns the first option of SORT that has a pattern, BY or GET. Such a pattern reads keys that
/// cannot be known in advance.
fn sort_lookup(row: &Row, words: &[&[u8]]) -> Option<&'static str> {
    let options = words.get(2..).filter(|_| matches!(row.name, "sort" | "sort_ro"))?;
    options.windows(2).filter(|pair| pair[1].contains(&b'*')).find_map(|pair| {
        ["BY", "GET"].into_iter().find(|name| pair[0].eq_ignore_ascii_case(name.as_bytes()))
    })
}
