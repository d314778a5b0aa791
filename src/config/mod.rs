//! Gathers the settings at start: a redis.conf-style file, then `CAUSEWAY_*` variables, then flags.
//!
//! A later source overrides an earlier one. Within one source, a list setting adds up.

mod environment;
mod file;
pub(crate) mod text;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use causeway_resp::request::words;
use causeway_settings::{Setting, Settings, Traits};
pub(crate) use file::rewrite;

const REDIS_SAVE_RULES: &str = "3600 1 300 100 60 10000";

#[derive(Debug, Default)]
pub struct Config {
    pub settings: Settings,
    pub file: Option<PathBuf>,
    /// These settings were given and have no effect.
    pub ignored: Vec<&'static str>,
    /// These describe settings that are valid, and may not do what the operator expects.
    pub warnings: Vec<String>,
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
        let contents = file.map(file::read).transpose()?.unwrap_or_default();
        config.file = file.map(std::path::absolute).transpose()?;
        let in_file = |name| contents.directives.iter().any(|it| it.setting.name == name);
        let (names_rdb_file, names_log) = (in_file("dbfilename"), in_file("appendonly"));
        config.apply(contents.directives)?;
        let file_turns_log_off = names_log && !config.settings.appendonly;
        config.apply(environment::read(variables)?)?;
        config.apply(flags)?;
        config.refuse_renaming(&contents.renamed)?;
        if file_turns_log_off && !config.settings.keeps_snapshots() {
            config.stand_in_for_save(names_rdb_file)?;
        }
        let Settings { aclfile, dir, .. } = &mut config.settings;
        *aclfile = aclfile.as_deref().map(|path| locate(dir, path));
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
        for warning in &self.warnings {
            text += &format!("# warning: {warning}\n");
        }
        text
    }

    fn apply(&mut self, source: Vec<Directive>) -> Result<()> {
        let mut lists = std::collections::BTreeMap::<&str, String>::new();
        // As in Redis, rules for snapshots add up across the sources too.
        lists.extend(Setting::find("save").map(|save| (save.name, save.get(&self.settings))));
        for Directive { setting, mut value, place } in source {
            if setting.is(Traits::LIST) {
                let list = lists.entry(setting.name).or_default();
                if setting.name == "save" {
                    self.settings.save.is_given = true;
                    if value.is_empty() {
                        list.clear();
                    }
                }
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

    /// Decides what a file means that has `appendonly no` and no `save`. Redis then takes snapshots
    /// by default, and its stock files, which all name the file for those, rely on that.
    fn stand_in_for_save(&mut self, names_rdb_file: bool) -> Result<()> {
        if names_rdb_file {
            return self.settings.set("save", REDIS_SAVE_RULES).map_err(|why| anyhow!(why));
        }
        self.warnings.push(format!(
            "appendonly is no and save is not set, so nothing is kept on disk. Redis would take \
             snapshots: for those add 'save {REDIS_SAVE_RULES}', or for none 'save \"\"'"
        ));
        Ok(())
    }

    /// Answers `rename-command` with the line that takes those commands away from the default user.
    fn refuse_renaming(&self, renamed: &[(String, String)]) -> Result<()> {
        let Some((place, _)) = renamed.first() else { return Ok(()) };
        let removals: String = renamed.iter().map(|(_, command)| format!(" -{command}")).collect();
        // Such a line starts from a user who may do nothing, and overrides requirepass.
        let (password, note) = match self.settings.requirepass {
            Some(_) => (">PASSWORD", ", with the value of requirepass for PASSWORD"),
            None => ("nopass", ""),
        };
        let rule = format!("user default on {password} ~* &* +@all{removals}");
        bail!("{place}: rename-command is not supported: use the ACL rule '{rule}'{note}")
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

/// Returns where a file that is only read lies. Redis works in `dir`, so a relative path is tried
/// there first.
pub(crate) fn locate(dir: &Path, path: &Path) -> PathBuf {
    Some(dir.join(path)).filter(|path| path.exists()).unwrap_or_else(|| path.into())
}

#[cfg(test)]
mod tests;
