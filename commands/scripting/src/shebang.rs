//! The `#!lua ...` line that may start a script and must start a library.
//!
//! The code after it keeps the line break, so that line numbers stay true.

use causeway_resp::request::words;
use causeway_resp::{Error, Result};

use crate::arguments::error_quoting;

/// Holds the flags that a script or function declares.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Declared(u8);

/// The last three flags concern Redis's replicas and cluster, and have no effect.
const FLAG_NAMES: [&str; 5] =
    ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

impl Declared {
    /// Adds a flag, or returns `None` if its name is unknown.
    pub fn with(self, name: &[u8]) -> Option<Self> {
        let bit =
            FLAG_NAMES.iter().position(|known| name.eq_ignore_ascii_case(known.as_bytes()))?;
        Some(Self(self.0 | 1 << bit))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        (0..).zip(FLAG_NAMES).filter(move |(bit, _)| self.0 >> bit & 1 == 1).map(|(_, name)| name)
    }

    pub fn has(self, name: &str) -> bool {
        self.names().any(|declared| declared == name)
    }
}

/// Returns a script's flags, if it has a shebang, and its code.
pub fn parse_script(source: &[u8]) -> Result<(Option<Declared>, &[u8])> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (engine, options, code) =
        split(source).ok_or(Error::fixed("ERR Invalid script shebang"))?;
    if engine != b"#!lua" {
        return Err(error_quoting("Unexpected engine in script shebang: ", &engine, ""));
    }
    let mut declared = Declared::default();
    for option in &options {
        let Some(names) = option.strip_prefix(b"flags=") else {
            return Err(error_quoting("Unknown lua shebang option: ", option, ""));
        };
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            let unknown = || error_quoting("Unexpected flag in script shebang: ", name, "");
            declared = declared.with(name).ok_or_else(unknown)?;
        }
    }
    Ok((Some(declared), code))
}

/// Returns a library's name and its code.
pub fn parse_library(source: &[u8]) -> Result<(String, &[u8])> {
    if !source.starts_with(b"#!") {
        return Err(Error::fixed("ERR Missing library metadata"));
    }
    let (engine, options, code) =
        split(source).ok_or(Error::fixed("ERR Invalid library metadata"))?;
    let mut name = None;
    for option in &options {
        let named =
            option.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let (_, value) =
            named.ok_or_else(|| error_quoting("Invalid metadata value given: ", option, ""))?;
        if name.replace(value).is_some() {
            return Err(Error::fixed(
                "ERR Invalid metadata value, name argument was given multiple times",
            ));
        }
    }
    let name = check_name(name.ok_or(Error::fixed("ERR Library name was not given"))?)?;
    if !engine.eq_ignore_ascii_case(b"#!lua") {
        return Err(error_quoting("Engine '", engine.get(2..).unwrap_or_default(), "' not found"));
    }
    Ok((name, code))
}

/// Checks the name of a library or of a function.
pub fn check_name(name: &[u8]) -> Result<String> {
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(Error::fixed(
            "ERR Library names can only contain letters, numbers, or underscores(_) and must be \
             at least one character long",
        ));
    }
    Ok(String::from_utf8_lossy(name).into_owned())
}

type Word = Vec<u8>;

/// Returns the line's first word, its other words, and the code.
fn split(source: &[u8]) -> Option<(Word, Vec<Word>, &[u8])> {
    let (line, code) = source.split_at(memchr::memchr(b'\n', source)?);
    let mut words = words::split(line)?.into_iter();
    Some((words.next()?, words.collect(), code))
}
