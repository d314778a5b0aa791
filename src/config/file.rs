//! Reads and rewrites files in the syntax of redis.conf.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use causeway_resp::request::words;
use causeway_settings::{Setting, Settings, Traits};

use super::{Directive, text};

/// This limit stops a file that includes itself.
const MAX_INCLUDES: usize = 64;

pub(super) fn read(path: &Path) -> Result<Vec<Directive>> {
    let mut reader = Reader::default();
    reader.read(path, &text::read(path)?)?;
    Ok(reader.directives)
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
    directives: Vec<Directive>,
    includes: usize,
}

impl Reader {
    fn read(&mut self, path: &Path, text: &str) -> Result<()> {
        for (index, line) in text.lines().map(str::trim).enumerate() {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let place = format!("{}:{}", path.display(), index + 1);
            let (name, values) = split(line).context(place.clone())?;
            if name.eq_ignore_ascii_case("include") {
                let included = path.with_file_name(single("include", &values, &place)?);
                self.includes += 1;
                ensure!(self.includes <= MAX_INCLUDES, "{place}: too many includes; is it a loop?");
                self.read(&included, &text::read(&included).context(place)?)?;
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
            self.directives.push(Directive { setting, value, place });
        }
        Ok(())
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
