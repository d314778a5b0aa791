//! Finds, reads and changes settings by name.

use causeway_resp::{Error, glob};

use crate::ignored;
use crate::row::Traits;
use crate::table::{self, Setting, Settings};

impl Settings {
    /// Carries out CONFIG SET, which changes all of the given settings or none.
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
            changed.tls_revision += u64::from(setting.name.starts_with("tls-"));
            let value = str::from_utf8(value).map_err(|_| failed("argument must be UTF-8"))?;
            if !setting.is(Traits::FIXED) {
                setting.set(&mut changed, value).map_err(|why| failed(&why))?;
            } else if setting.get(self) != value
                // The answer must not tell whether a guess at a secret is right.
                || (setting.is(Traits::SECRET) && !value.is_empty())
            {
                return Err(failed("can't set immutable config"));
            }
        }
        *self = changed;
        Ok(())
    }

    /// Tells whether anything is kept on disk.
    pub fn keeps_snapshots(&self) -> bool {
        self.appendonly || self.save.is_given
    }

    /// Returns each name or alias that `wanted` accepts, with its value, for CONFIG GET.
    pub fn matching(&self, wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, String)> {
        let names = Setting::all().flat_map(|row| row.names().map(move |name| (name, row)));
        names.filter(|(name, _)| wanted(name)).map(|(name, row)| (name, row.get(self))).collect()
    }

    /// Carries out CONFIG GET.
    pub fn matching_patterns(&self, patterns: &[&[u8]]) -> Vec<(&'static str, String)> {
        self.matching(|name| {
            let is_hidden = || Setting::find(name).is_some_and(|row| row.is(Traits::HIDDEN));
            patterns.iter().any(|pattern| {
                pattern.eq_ignore_ascii_case(name.as_bytes())
                    || (glob::matches_ignoring_case(pattern, name.as_bytes()) && !is_hidden())
            })
        })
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

    /// Returns the setting whose name is most like `name`, and the number of edits between them.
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
}
