//! Turns the text of a setting into a value, and back. Error texts follow Redis's.

use std::fmt::Display;
use std::path::PathBuf;

use causeway_resp::request::words;

pub(super) type Outcome<T = ()> = Result<T, String>;

pub(super) trait Syntax<T> {
    fn read(&self, value: &mut T, text: &str) -> Outcome;
    fn show(&self, value: &T) -> String;
}

/// Reads a value whose type can be written in only one way.
pub(super) struct Plain;

/// Reads an integer between two bounds, both included.
pub(super) struct Number(pub i64, pub i64);

/// Reads a size between two bounds, both included, with an optional unit such as `mb`.
pub(super) struct Bytes(pub i64, pub i64);

/// Reads a duration in seconds, or with one of the [`TIME_UNITS`].
pub(super) struct Seconds;

const TIME_UNITS: [(char, u64); 4] = [('d', 86_400), ('h', 3600), ('m', 60), ('s', 1)];

pub(super) struct Octal;

/// Reads a member's name.
pub(super) struct Name;

/// Reads addresses of the form HOST:PORT, separated by spaces or commas.
pub(super) struct Addresses;

/// Reads a text that is never shown again.
pub(super) struct Hidden;

/// Reads the name of a file, without a directory.
pub(super) struct FileName;

/// Reads lines of words.
pub(super) struct Lines;

impl<T: TryFrom<i64> + Display> Syntax<T> for Number {
    fn read(&self, value: &mut T, text: &str) -> Outcome {
        *value = within(integer(text)?, self.0, self.1)?;
        Ok(())
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }
}

impl<T: TryFrom<i64> + Display> Syntax<T> for Bytes {
    fn read(&self, value: &mut T, text: &str) -> Outcome {
        *value = within(size(text)?, self.0, self.1)?;
        Ok(())
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }
}

impl Syntax<u64> for Seconds {
    fn read(&self, value: &mut u64, text: &str) -> Outcome {
        let text = text.to_ascii_lowercase();
        let with_unit = |(unit, seconds)| Some((text.strip_suffix(unit)?, seconds));
        let (digits, factor) = TIME_UNITS.into_iter().find_map(with_unit).unwrap_or((&text, 1));
        let count = if text == "off" { Ok(0) } else { digits.parse::<u32>() };
        *value = factor * u64::from(count.or(Err("argument must be such as 30s, 90m, 1h or 7d"))?);
        Ok(())
    }

    fn show(&self, value: &u64) -> String {
        let fits = |&(_, seconds): &(char, u64)| *value > 0 && value.is_multiple_of(seconds);
        let unit = TIME_UNITS.into_iter().find(fits);
        unit.map_or("0".into(), |(unit, seconds)| format!("{}{unit}", value / seconds))
    }
}

impl Syntax<u32> for Octal {
    fn read(&self, value: &mut u32, text: &str) -> Outcome {
        let mode = u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
        *value = mode.ok_or("argument must be an octal number up to 777")?;
        Ok(())
    }

    fn show(&self, value: &u32) -> String {
        format!("{value:o}")
    }
}

impl Syntax<bool> for Plain {
    fn read(&self, value: &mut bool, text: &str) -> Outcome {
        *value = yes_or_no(text)?;
        Ok(())
    }

    fn show(&self, value: &bool) -> String {
        if *value { "yes" } else { "no" }.into()
    }
}

impl Syntax<String> for FileName {
    fn read(&self, value: &mut String, text: &str) -> Outcome {
        if text.is_empty() || text.contains('/') {
            return Err("argument must be a name within dir, not a path".into());
        }
        *value = text.into();
        Ok(())
    }

    fn show(&self, value: &String) -> String {
        value.clone()
    }
}

impl Syntax<Option<String>> for Plain {
    fn read(&self, value: &mut Option<String>, text: &str) -> Outcome {
        *value = (!text.is_empty()).then(|| text.into());
        Ok(())
    }

    fn show(&self, value: &Option<String>) -> String {
        value.clone().unwrap_or_default()
    }
}

impl Syntax<Option<String>> for Hidden {
    fn read(&self, value: &mut Option<String>, text: &str) -> Outcome {
        Plain.read(value, text)
    }

    fn show(&self, value: &Option<String>) -> String {
        if value.is_some() { "(redacted)" } else { "" }.into()
    }
}

impl Syntax<PathBuf> for Plain {
    fn read(&self, value: &mut PathBuf, text: &str) -> Outcome {
        if text.is_empty() {
            return Err("argument must be a path".into());
        }
        *value = text.into();
        Ok(())
    }

    fn show(&self, value: &PathBuf) -> String {
        value.display().to_string()
    }
}

impl Syntax<Option<PathBuf>> for Plain {
    fn read(&self, value: &mut Option<PathBuf>, text: &str) -> Outcome {
        *value = (!text.is_empty()).then(|| text.into());
        Ok(())
    }

    fn show(&self, value: &Option<PathBuf>) -> String {
        value.as_ref().map(|path| self.show(path)).unwrap_or_default()
    }
}

impl Syntax<Vec<String>> for Plain {
    fn read(&self, value: &mut Vec<String>, text: &str) -> Outcome {
        *value = items(text).map(String::from).collect();
        Ok(())
    }

    fn show(&self, value: &Vec<String>) -> String {
        value.join(" ")
    }
}

impl Syntax<Vec<Vec<u8>>> for Plain {
    fn read(&self, value: &mut Vec<Vec<u8>>, text: &str) -> Outcome {
        *value = split(text)?;
        Ok(())
    }

    fn show(&self, value: &Vec<Vec<u8>>) -> String {
        words::join(value)
    }
}

impl Syntax<Vec<Vec<Vec<u8>>>> for Lines {
    fn read(&self, value: &mut Vec<Vec<Vec<u8>>>, text: &str) -> Outcome {
        *value = text.lines().map(split).collect::<Outcome<_>>()?;
        value.retain(|line| !line.is_empty());
        Ok(())
    }

    fn show(&self, value: &Vec<Vec<Vec<u8>>>) -> String {
        value.iter().map(|line| words::join(line)).collect::<Vec<_>>().join("\n")
    }
}

impl Syntax<Option<String>> for Name {
    fn read(&self, value: &mut Option<String>, text: &str) -> Outcome {
        if text.len() > 255 || text.chars().any(|c| c.is_whitespace() || c.is_control()) {
            return Err("a name has up to 255 bytes and no spaces".into());
        }
        Plain.read(value, text)
    }

    fn show(&self, value: &Option<String>) -> String {
        Plain.show(value)
    }
}

impl Syntax<Vec<String>> for Addresses {
    fn read(&self, value: &mut Vec<String>, text: &str) -> Outcome {
        items(text).try_for_each(check_address)?;
        Plain.read(value, text)
    }

    fn show(&self, value: &Vec<String>) -> String {
        Plain.show(value)
    }
}

impl Syntax<Option<String>> for Addresses {
    fn read(&self, value: &mut Option<String>, text: &str) -> Outcome {
        if !text.is_empty() {
            check_address(text)?;
        }
        Plain.read(value, text)
    }

    fn show(&self, value: &Option<String>) -> String {
        Plain.show(value)
    }
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|item| !item.is_empty())
}

fn check_address(text: &str) -> Outcome {
    let is_host = |host: &str| {
        let bracketed = host.starts_with('[') && host.ends_with(']');
        !host.is_empty() && !host.contains([' ', '/', ',']) && (bracketed || !host.contains(':'))
    };
    match text.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|p| p > 0) => Ok(()),
        _ => Err(format!("'{}' must be HOST:PORT", text.escape_debug())),
    }
}

pub(super) fn split(text: &str) -> Outcome<Vec<Vec<u8>>> {
    words::split(text.as_bytes()).ok_or_else(|| "unbalanced quotes".into())
}

pub(super) fn yes_or_no(text: &str) -> Outcome<bool> {
    match text.to_ascii_lowercase().as_str() {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err("argument must be 'yes' or 'no'".into()),
    }
}

pub(super) fn integer(text: &str) -> Outcome<i64> {
    text.parse().map_err(|_| "argument couldn't be parsed into an integer".into())
}

pub(super) fn size(text: &str) -> Outcome<i64> {
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let factor = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => Some(1),
        "k" => Some(1000),
        "kb" => Some(1 << 10),
        "m" => Some(1_000_000),
        "mb" => Some(1 << 20),
        "g" => Some(1_000_000_000),
        "gb" => Some(1 << 30),
        _ => None,
    };
    let size = digits.parse::<i64>().ok().zip(factor).and_then(|(n, factor)| n.checked_mul(factor));
    size.ok_or_else(|| "argument must be a memory value".into())
}

fn within<T: TryFrom<i64>>(number: i64, least: i64, most: i64) -> Outcome<T> {
    let value = T::try_from(number).ok().filter(|_| (least..=most).contains(&number));
    value.ok_or_else(|| format!("argument must be between {least} and {most} inclusive"))
}
