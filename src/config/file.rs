//! Reads and rewrites files in the syntax of redis.conf.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use causeway_resp::request::words;
use causeway_settings::{Setting, Settings, Traits};
use glob::{MatchOptions, Pattern};

use super::{Directive, text};

/// This limit stops a file that includes itself.
const MAX_DEPTH: usize = 16;
/// This limit stops files that include each other many times over.
const MAX_INCLUDES: usize = 10_000;

/// What a file and those that it includes say.
#[derive(Default)]
pub(super) struct Contents {
    pub directives: Vec<Directive>,
    /// These are the place and the command of each `rename-command`.
    pub renamed: Vec<(String, String)>,
}

pub(super) fn read(path: &Path) -> Result<Contents> {
    let mut reader = Reader::default();
    reader.read(path, &text::read(path)?)?;
    Ok(reader.contents)
}

/// Returns `text` with each setting that differs between `old` and `new` moved to its end, for
/// CONFIG REWRITE.
///
/// What came from flags and variables stays out of the file unless CONFIG SET has changed it.
pub(crate) fn rewrite(text: &str, old: &Settings, new: &Settings) -> String {
    let is_changed = |setting: &&Setting| setting.get(old) != setting.get(new);
    let setting_of = |line: &str| Setting::find(line.split_whitespace().next()?);
    let kept = text.lines().filter(|line| setting_of(line).filter(is_changed).is_none());
    let added = Setting::all().filter(is_changed).map(|setting| match setting.get(new) {
        list if setting.is(Traits::LIST) && !list.is_empty() => {
            let lines: Vec<_> =
                list.lines().map(|line| format!("{} {line}", setting.name)).collect();
            lines.join("\n")
        }
        value => words::join(&[setting.name, &value]),
    });
    kept.map(String::from).chain(added).map(|line| line + "\n").collect()
}

#[derive(Default)]
struct Reader {
    contents: Contents,
    /// These files are being read, the outermost first.
    open: Vec<PathBuf>,
    includes: usize,
}

impl Reader {
    fn read(&mut self, path: &Path, text: &str) -> Result<()> {
        self.open.push(path.canonicalize().unwrap_or_default());
        for (index, line) in text.lines().map(str::trim).enumerate() {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let place = format!("{}:{}", path.display(), index + 1);
            let (name, values) = split(line).context(place.clone())?;
            if name.eq_ignore_ascii_case("include") {
                self.include(path, &single("include", &values, &place)?, &place)?;
                continue;
            }
            if name.eq_ignore_ascii_case("rename-command")
                && let Some(command) = values.first()
            {
                let command = command.to_ascii_lowercase().escape_ascii().to_string();
                self.contents.renamed.push((place, command));
                continue;
            }
            let Some(setting) = Setting::find(&name) else {
                // What follows `=` may be a secret.
                if let Some((name, _)) = name.split_once('=') {
                    bail!("{place}: write a space, not '=', after '{}'", name.escape_debug());
                }
                bail!("{place}: {}", Setting::unknown(&name));
            };
            let value = match values.as_slice() {
                [only] if only.is_empty() => String::new(),
                [_, ..] if setting.is(Traits::LIST) => words::join(&values),
                _ => single(setting.name, &values, &place)?,
            };
            let place = format!("{place}: {}", setting.name);
            // In Redis each `bind` line replaces the one before, so a later one can narrow it.
            if setting.name == "bind" {
                self.contents.directives.retain(|earlier| earlier.setting.name != "bind");
            }
            self.contents.directives.push(Directive { setting, value, place });
        }
        self.open.pop();
        Ok(())
    }

    /// Reads what `name` stands for. A relative name is looked for beside the including file, and
    /// then where Redis looks: in the `dir` that has been given so far, or the working directory.
    fn include(&mut self, from: &Path, name: &str, place: &str) -> Result<()> {
        let dir = self.contents.directives.iter().rfind(|it| it.setting.name == "dir");
        let bases =
            [from.with_file_name(""), dir.map(|it| it.value.clone()).unwrap_or_default().into()];
        let paths = if name.contains(['*', '?', '[']) {
            let [beside, in_dir] = bases.map(|base| self.matches(&base, name));
            let beside = beside.with_context(|| format!("{place}: include"))?;
            if beside.is_empty() {
                in_dir.with_context(|| format!("{place}: include"))?
            } else {
                beside
            }
        } else {
            let [beside, in_dir] = bases.map(|base| base.join(name));
            vec![if beside.exists() || !in_dir.exists() { beside } else { in_dir }]
        };
        for path in paths {
            self.includes += 1;
            ensure!(
                self.open.len() < MAX_DEPTH && self.includes <= MAX_INCLUDES,
                "{place}: too many includes; is it a loop?"
            );
            self.read(&path, &text::read(&path).context(place.to_owned())?)?;
        }
        Ok(())
    }

    /// Returns the files that match a pattern, in the order of their names, apart from those that
    /// are being read.
    fn matches(&self, base: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
        let pattern = Path::new(&Pattern::escape(&base.to_string_lossy())).join(pattern);
        let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
        let paths = glob::glob_with(&pattern.to_string_lossy(), options)?;
        let mut paths = paths.collect::<Result<Vec<_>, _>>()?;
        let is_open = |path: &Path| path.canonicalize().is_ok_and(|it| self.open.contains(&it));
        paths.retain(|path| !path.is_dir() && !is_open(path));
        Ok(paths)
    }
}

fn split(line: &str) -> Result<(String, Vec<Vec<u8>>)> {
    ensure!(!line.contains(char::REPLACEMENT_CHARACTER), "not UTF-8; save the file as UTF-8");
    let mut words = words::split(line.as_bytes()).context("unbalanced quotes")?;
    let name = words.drain(..words.len().min(1)).flatten().collect::<Vec<_>>();
    Ok((String::from_utf8_lossy(&name).into(), words))
}

fn single(name: &str, values: &[Vec<u8>], place: &str) -> Result<String> {
    match values {
        [value] => String::from_utf8(value.clone())
            .ok()
            .with_context(|| format!("{place}: {name}: the value is not UTF-8")),
        [_, rest @ ..] if rest[0].starts_with(b"#") => {
            bail!("{place}: {name}: a comment needs a line of its own")
        }
        _ => bail!("{place}: {name} takes one value, not {}", values.len()),
    }
}
