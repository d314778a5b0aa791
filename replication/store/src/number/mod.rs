//! Integers and doubles as Redis reads and writes them.

pub(crate) mod json;
mod long_double;

pub use long_double::LongDouble;
use rustc_apfloat::ieee::Double;
use rustc_apfloat::{Float, Round, Status};

/// Whole doubles up to this size are written as integers.
const LARGEST_WHOLE: f64 = (1u64 << 62) as f64;

/// Reads an integer in its one canonical spelling: no sign but `-`, no leading zero, no space.
#[inline]
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.len() > 19 || !matches!(digits, [b'1'..=b'9', ..]) {
        return None;
    }
    let size = digits.iter().try_fold(0u64, |size, digit| {
        digit.is_ascii_digit().then(|| size * 10 + u64::from(digit - b'0'))
    })?;
    if negative { 0i64.checked_sub_unsigned(size) } else { size.try_into().ok() }
}

/// Reads a double as C's `strtod` does, infinities and hexadecimal included. NaN is no number, nor
/// is one too large or too small to hold.
pub fn parse_double(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text).ok()?;
    match text.parse::<f64>() {
        Ok(number) if number.is_normal() => Some(number),
        _ if text == "0" => Some(0.0),
        _ => parse_float::<Double>(text).map(|number| f64::from_bits(number.to_bits() as u64)),
    }
}

/// Reads a double as the bounds of score ranges and SORT's weights are read: leading space is
/// skipped, a NUL ends the text, no text is zero, and what is out of range is infinite or zero.
pub fn parse_double_leniently(text: &[u8]) -> Option<f64> {
    let text = text.split(|&byte| byte == 0).next()?;
    if text.is_empty() {
        return Some(0.0);
    }
    let text = text.trim_ascii_start();
    let decimal = str::from_utf8(text).ok()?.parse().ok().filter(|number: &f64| !number.is_nan());
    decimal.or_else(|| parse_double(text))
}

/// Writes a double in the fewest digits that read back as it.
pub fn format_double(number: f64) -> String {
    with_double(number, str::to_owned)
}

/// Lends the text of [`format_double`], which for most numbers needs no allocation.
#[inline]
pub fn with_double<T>(number: f64, read: impl FnOnce(&str) -> T) -> T {
    let is_whole = number as i64 as f64 == number;
    if is_whole && number != 0.0 && number.abs() <= LARGEST_WHOLE {
        return read(itoa::Buffer::new().format(number as i64));
    }
    if let Some(text) = with_few_decimals(number, &mut [0; 20]) {
        return read(text);
    }
    let mut buffer = ryu::Buffer::new();
    if !is_whole && (1e-3..1e15).contains(&number.abs()) {
        let text = buffer.format_finite(number);
        if number.abs() < 1e4 || text.bytes().rev().take(7).any(|byte| byte == b'.') {
            return read(text);
        }
    }
    read(&format_any_double(number))
}

/// Writes a number that has one to four decimals, as prices and ratings do. With at most 15 digits,
/// a text that reads back as the number is also the shortest that does.
#[inline]
fn with_few_decimals(number: f64, buffer: &mut [u8; 20]) -> Option<&str> {
    let mut digits = (number.abs() * 1e4 + 0.5) as u64;
    let is_exact = digits as f64 / 1e4 == number.abs() && !digits.is_multiple_of(10_000);
    if !is_exact || !(1e-2..1e10).contains(&number.abs()) {
        return None;
    }
    let (mut start, mut point) = (buffer.len(), buffer.len() - 5);
    while digits.is_multiple_of(10) {
        (digits, point) = (digits / 10, point + 1);
    }
    buffer[point] = b'.';
    while digits > 0 || start >= point {
        start -= 1;
        if start != point {
            (buffer[start], digits) = (b'0' + (digits % 10) as u8, digits / 10);
        }
    }
    buffer[start - 1] = b'-';
    str::from_utf8(&buffer[start - usize::from(number < 0.0)..]).ok()
}

fn format_any_double(number: f64) -> String {
    if number.is_nan() {
        return "nan".into();
    } else if number.is_infinite() || number == 0.0 {
        return number.to_string();
    } else if number.abs() <= LARGEST_WHOLE && number.fract() == 0.0 {
        return itoa::Buffer::new().format(number as i64).into();
    }
    let scientific = format!("{number:e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let decimals = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32 - 1 - exponent;
    let plain = if decimals <= 0 { decimals > -8 } else { decimals < 7 || exponent.abs() < 4 };
    if plain { number.to_string() } else { format!("{mantissa}e{exponent:+}") }
}

/// Returns how many bytes the integer needs in two's complement.
#[inline]
pub(crate) fn integer_width(integer: i64) -> usize {
    let magnitude_bits = 64 - (integer ^ (integer >> 63)).leading_zeros() as usize;
    magnitude_bits / 8 + 1
}

/// Works like [`parse_double`], for any precision.
fn parse_float<F: Float>(text: &str) -> Option<F> {
    // This is Redis's limit for long doubles. It also bounds the work of exact rounding.
    if text.len() >= 5 * 1024 {
        return None;
    }
    let text = text.to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let size = match unsigned {
        "inf" | "infinity" => F::INFINITY,
        _ => {
            let parsed = F::from_str_r(&canonical(unsigned)?, Round::NearestTiesToEven).ok()?;
            let vanished = parsed.value.is_zero() && parsed.status.contains(Status::UNDERFLOW);
            (parsed.value.is_finite() && !vanished).then_some(parsed.value)?
        }
    };
    Some(if text.starts_with('-') { -size } else { size })
}

/// Checks an unsigned number against C's syntax and spells it with an exponent of modest size.
fn canonical(text: &str) -> Option<String> {
    let (prefix, radix, marker, text) = match text.strip_prefix("0x") {
        Some(text) => ("0x", 16, 'p', text),
        None => ("", 10, 'e', text),
    };
    let (mantissa, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    let digits = mantissa.replacen('.', "", 1);
    let is_number = |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    let exponent_digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    if !is_number(&digits, radix) || !is_number(exponent_digits, 10) {
        return None;
    }
    let exponent = exponent.parse::<f64>().ok()?.clamp(-30_000.0, 30_000.0) as i32;
    Some(format!("{prefix}0{mantissa}{marker}{exponent}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_quick_ways_to_write_a_double_change_nothing(
            (mantissa, exponent) in (-999_999_999..999_999_999, -14..12),
        ) {
            let number: f64 = format!("{mantissa}e{exponent}").parse().unwrap();
            prop_assert_eq!(format_double(number), format_any_double(number));
        }
    }

    #[test]
    fn integers_have_one_spelling() {
        for number in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(parse_integer(number.to_string().as_bytes()), Some(number));
        }
        for text in ["", "-", "-0", "+1", "01", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(parse_integer(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn doubles_are_read_as_strtod_reads_them() {
        let read = |text: &str| parse_double(text.as_bytes());
        for (text, number) in [("+.5", 0.5), ("0x10", 16.0), ("-0X1.8p1", -3.0), ("0e999", 0.0)] {
            assert_eq!(read(text), Some(number), "{text}");
        }
        assert_eq!(read("-Infinity"), Some(f64::NEG_INFINITY));
        assert_eq!(read("5e-324"), Some(5e-324));
        for text in ["", " 1", "1 ", "nan", "1e", ".", "0x", "--1", "1e999", "1e-999", "1_0"] {
            assert_eq!(read(text), None, "{text}");
        }
        assert_eq!(parse_double_leniently(b" 1e999"), Some(f64::INFINITY));
    }

    #[test]
    fn doubles_are_written_as_redis_writes_them() {
        for text in [
            "0",
            "-0",
            "inf",
            "-inf",
            "3",
            "0.1",
            "-2.5",
            "0.0125",
            "9999999999.9999",
            "0.000001",
            "1e-7",
            "1.2345e-4",
            "1000000000000000000",
            "1e+19",
            "1.7976931348623157e+308",
            "3.141592653589793",
            "1.23451234567e+4",
            "12345678901234568000000",
        ] {
            assert_eq!(format_double(text.parse().unwrap()), text);
        }
    }

    proptest! {
        #[test]
        fn written_doubles_read_back(number in any::<f64>()) {
            prop_assert_eq!(parse_double(format_double(number).as_bytes()), Some(number));
        }

        #[test]
        fn exact_rounding_agrees_with_the_fast_path(text in r"-?[0-9]{0,20}\.?[0-9]{0,20}(e-?[0-9]{0,2})?") {
            let exact = parse_float::<Double>(&text).map(|number| number.to_bits() as u64);
            prop_assert_eq!(exact, text.parse().ok().map(f64::to_bits));
        }

        #[test]
        fn no_text_reads_as_nan(text in r"[-+]?(0x)?[0-9a-f.]{0,40}([ep][-+]?[0-9]{0,12})?") {
            prop_assert!(parse_double(text.as_bytes()).is_none_or(f64::is_finite));
        }
    }
}
