//! Every setting, under Redis's name where Redis has one.
//!
//! One table gives each setting's name, type, default and rules. It drives [`Settings`], CONFIG GET
//! and SET, the flags, the file, the environment and the reference in the manual.

mod ignored;
mod syntax;
mod table;
mod values;

pub use table::Settings;
pub use values::*;

use causeway_resp::Error;
use causeway_resp::request::Limits;

/// One row of the table.
pub struct Setting {
    pub name: &'static str,
    /// An older name that Redis still accepts.
    pub alias: Option<&'static str>,
    pub default: &'static str,
    pub help: &'static str,
    pub traits: Traits,
    get: fn(&Settings, &Setting) -> String,
    set: fn(&mut Settings, &Setting, &str) -> Result<(), String>,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Traits: u8 {
        /// Set at start only. Every setting that names a file is.
        const FIXED = 1;
        /// Must not appear in logs, INFO, MONITOR or SLOWLOG.
        const SECRET = 1 << 1;
        /// Takes several words, and may be given several times at start.
        const LIST = 1 << 2;
        /// Accepted for the sake of Redis's files and tools, without effect.
        const IGNORED = 1 << 3;
    }
}

impl Settings {
    /// What a client may send.
    pub fn request_limits(&self, authenticated: bool) -> Limits {
        let buffer_bytes = self.client_query_buffer_limit;
        Limits { bulk_bytes: self.proto_max_bulk_len, buffer_bytes, authenticated }
    }

    /// CONFIG SET. Changes all of the settings or none.
    pub fn change(&mut self, pairs: &[[&[u8]; 2]]) -> causeway_resp::Result {
        let mut changed = self.clone();
        let mut seen = Vec::new();
        for [name, value] in pairs {
            let name = String::from_utf8_lossy(name);
            let setting = Setting::find(&name).ok_or_else(|| {
                let text = "ERR Unknown option or number of arguments for CONFIG SET";
                Error::new(format!("{text} - '{name}'"))
            })?;
            let failed = |why: &str| {
                let text = "ERR CONFIG SET failed (possibly related to argument";
                Error::new(format!("{text} '{name}') - {why}"))
            };
            if seen.contains(&setting.name) {
                return Err(failed("duplicate parameter"));
            }
            seen.push(setting.name);
            let value = str::from_utf8(value).map_err(|_| failed("argument must be UTF-8"))?;
            if !setting.is(Traits::FIXED) {
                setting.set(&mut changed, value).map_err(|why| failed(&why))?;
            } else if setting.is(Traits::SECRET) || setting.get(self) != value {
                return Err(failed("can't set immutable config"));
            }
        }
        *self = changed;
        Ok(())
    }

    /// CONFIG GET. Each name or alias that `wanted` accepts, with its value.
    pub fn matching(&self, wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, String)> {
        let names = Setting::all().flat_map(|row| row.names().map(move |name| (name, row)));
        names.filter(|(name, _)| wanted(name)).map(|(name, row)| (name, row.get(self))).collect()
    }

    /// Sets one setting as at start, when fixed ones may be set too.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        Setting::find(name).ok_or_else(|| Setting::unknown(name))?.set(self, value)
    }
}

impl Setting {
    pub fn all() -> impl Iterator<Item = &'static Setting> {
        table::TABLE.iter().chain(ignored::TABLE)
    }

    /// Finds a setting by name or alias, in any letter case.
    pub fn find(name: &str) -> Option<&'static Setting> {
        Self::all().find(|row| row.names().any(|known| known.eq_ignore_ascii_case(name)))
    }

    /// The setting whose name is most like `name`, and the number of edits between them.
    pub fn nearest(name: &str) -> (&'static Setting, usize) {
        let name: String = name.to_lowercase().chars().take(64).collect();
        let scored = Self::all().map(|row| (row, strsim::damerau_levenshtein(&name, row.name)));
        scored.min_by_key(|&(_, edits)| edits).expect("the table has rows")
    }

    /// Says why `name` is no setting, and what to write instead.
    pub fn unknown(name: &str) -> String {
        match ignored::REFUSED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((known, cure)) => format!("'{known}' is not supported: {cure}"),
            None => {
                let (name, nearest) = (name.escape_debug(), Self::nearest(name).0.name);
                format!("unknown setting '{name}'; the nearest is '{nearest}'")
            }
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        [self.name].into_iter().chain(self.alias)
    }

    pub fn is(&self, traits: Traits) -> bool {
        self.traits.contains(traits)
    }

    pub fn get(&self, settings: &Settings) -> String {
        (self.get)(settings, self)
    }

    /// Replaces the value. The error says what is wrong, and never repeats a secret.
    pub fn set(&self, settings: &mut Settings, value: &str) -> Result<(), String> {
        (self.set)(settings, self, value)
    }
}

#[cfg(test)]
mod tests;
