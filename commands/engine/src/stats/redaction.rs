//! Hides the secrets among a command's words from MONITOR and SLOWLOG.

use causeway_data::table::Flags;
use causeway_settings::{Setting, Traits};

use crate::rows::Row;

const REDACTED: &[u8] = b"(redacted)";
const MIGRATE_FIRST_OPTION: usize = 6;

/// Returns the words as they may be shown. A secret command that has no rule here shows its name
/// alone.
pub(crate) fn redact<'a>(row: &Row, words: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut shown = words.to_vec();
    if row.has(Flags::SECRET) {
        let arguments = &mut shown[row.name_len().min(words.len())..];
        match row.full_name.as_str() {
            "config|set" => hide_secret_settings(arguments),
            "hello" => hide_logins(arguments, 2),
            "migrate" if words.len() >= MIGRATE_FIRST_OPTION => {
                hide_logins(&mut shown[MIGRATE_FIRST_OPTION..], 1);
            }
            _ => arguments.fill(REDACTED),
        }
    }
    shown
}

/// An unknown name may be a misspelt secret one, or part of the secret before it.
fn hide_secret_settings(pairs: &mut [&[u8]]) {
    for (at, pair) in pairs.chunks_mut(2).enumerate() {
        match str::from_utf8(pair[0]).ok().and_then(Setting::find) {
            Some(setting) if !setting.is(Traits::SECRET) => {}
            None if at > 0 => pair.fill(REDACTED),
            _ => pair[1..].fill(REDACTED),
        }
    }
}

/// Hides what follows the options AUTH, which takes `auth_len` words, and AUTH2.
fn hide_logins(options: &mut [&[u8]], auth_len: usize) {
    let mut hidden = 0;
    for word in options {
        if hidden > 0 {
            (*word, hidden) = (REDACTED, hidden - 1);
        } else if word.eq_ignore_ascii_case(b"auth") {
            hidden = auth_len;
        } else if word.eq_ignore_ascii_case(b"auth2") {
            hidden = 2;
        }
    }
}
