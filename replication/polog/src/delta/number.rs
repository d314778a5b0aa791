//! Numbers as Redis reads and writes them.

/// Reads an integer in its one canonical spelling: no sign but `-`, no leading zero, no space.
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    match text {
        b"0" => Some(0),
        [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => str::from_utf8(text).ok()?.parse().ok(),
        _ => None,
    }
}

/// Reads a double, infinities included. NaN is no number.
pub fn parse_double(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|number: &f64| !number.is_nan())
}

/// Writes a double in the fewest digits that read back as it.
pub fn format_double(number: f64) -> String {
    number.to_string()
}
