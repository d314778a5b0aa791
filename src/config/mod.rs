//! Gathers the settings at start: a redis.conf-style file, then `CAUSEWAY_*` variables, then flags.
//!
//! A later source overrides an earlier one. Within one source, a list setting adds up.

mod environment;
mod file;
pub(crate) mod text;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use causeway_resp::request::words;
use causeway_settings::{Setting, Settings, Traits};
pub(crate) use file::rewrite;

#[derive(Debug, Default)]
pub struct Config {
    pub settings: Settings,
    pub file: Option<PathBuf>,
    /// These settings were given and have no effect.
    pub ignored: Vec<&'static str>,
    /// This offset is added to the wall clock, for tests of clock skew.
    pub clock_offset_ms: i64,
    pub stop_with_stdin: bool,
}

/// A directive gives one value to one setting.
pub struct Directive {
    setting: &'static Setting,
    value: String,
    /// Error messages use this to say where the directive was written.
    place: String,
}

impl Directive {
    pub fn flag(setting: &'static Setting, values: &[&str]) -> Self {
        let value = if let [text] = values { text.to_string() } else { words::join(values) };
        Self { setting, value, place: format!("--{}", setting.name) }
    }
}

impl Config {
    pub fn load(
        file: Option<&Path>,
        variables: impl Iterator<Item = (OsString, OsString)>,
        flags: Vec<Directive>,
    ) -> Result<Self> {
        let mut config = Self::default();
        if let Some(path) = file {
            config.apply(file::read(path)?)?;
            config.file = Some(std::path::absolute(path)?);
        }
        config.apply(environment::read(variables)?)?;
        config.apply(flags)?;
        config.read_secret_files()?;
        config.check()?;
        Ok(config)
    }

    /// Returns the settings that differ from their defaults, one a line, without the secrets'
    /// values.
    pub fn summary(&self) -> String {
        let defaults = Settings::default();
        let changed = Setting::all().filter(|row| row.get(&self.settings) != row.get(&defaults));
        let line = |row: &Setting| match row.is(Traits::SECRET) {
            true => format!("{} (secret)\n", row.name),
            false => format!("{} {}\n", row.name, row.get(&self.settings)),
        };
        let mut text: String = changed.filter(|row| !row.is(Traits::IGNORED)).map(line).collect();
        if !self.ignored.is_empty() {
            text += &format!("# without effect: {}\n", self.ignored.join(", "));
        }
        text
    }

    fn apply(&mut self, source: Vec<Directive>) -> Result<()> {
        let mut lists = std::collections::BTreeMap::<&str, String>::new();
        for Directive { setting, mut value, place } in source {
            if setting.is(Traits::LIST) {
                let list = lists.entry(setting.name).or_default();
                *list = format!("{list}\n{value}").trim().into();
                value.clone_from(list);
            }
            setting.set(&mut self.settings, &value).map_err(|why| anyhow!("{place}: {why}"))?;
            if setting.is(Traits::IGNORED) && !self.ignored.contains(&setting.name) {
                self.ignored.push(setting.name);
            }
        }
        Ok(())
    }

    fn read_secret_files(&mut self) -> Result<()> {
        let it = &mut self.settings;
        for (name, secret, path) in [
            ("mesh-secret", &mut it.mesh_secret, &it.mesh_secret_file),
            ("mesh-secret-previous", &mut it.mesh_secret_previous, &it.mesh_secret_previous_file),
        ] {
            let Some(path) = path else { continue };
            ensure!(secret.is_none(), "give {name} or {name}-file, not both");
            let text = text::read(path).context(format!("{name}-file"))?;
            ensure!(!text.trim().is_empty(), "{name}-file: {} is empty", path.display());
            *secret = Some(text.trim().into());
        }
        ensure!(
            it.mesh_secret_previous.is_none() || it.mesh_secret.is_some(),
            "mesh-secret-previous needs a mesh-secret to replace it"
        );
        Ok(())
    }

    /// Refuses settings that are valid alone and wrong together.
    fn check(&self) -> Result<()> {
        let settings = &self.settings;
        let has_port = settings.port != 0 || settings.tls_port != 0;
        ensure!(
            (has_port && !settings.bind.is_empty()) || settings.unixsocket.is_some(),
            "nothing to listen on: set bind and port, or unixsocket"
        );
        ensure!(
            settings.users.is_empty() || settings.aclfile.is_none(),
            "give users with 'user' or in an aclfile, not both"
        );
        ensure!(
            !settings.tls_replication || settings.tls_port != 0,
            "tls-replication needs a tls-port for the peers to dial"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests;
