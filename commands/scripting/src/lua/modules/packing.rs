//! `struct`: Lua values to and from C structures, as laid out on a 64-bit little-endian machine.

use super::Functions;
use crate::lua::native::{Call, Outcome, raise, return_number};
use crate::lua::raw::{Returned, Value};

pub const FUNCTIONS: Functions = &[
    ("pack", |call, _| pack(call)),
    ("unpack", |call, _| unpack(call)),
    ("size", |call, _| size(call)),
];

const MAX_INTEGER_BYTES: usize = 32;

fn pack<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let (mut format, mut output, mut position) = (Format::new(call.string(1)?), Vec::new(), 1);
    while let Some(Field { kind, size, start }) = format.next_field(call, output.len())? {
        output.resize(start, 0);
        position += usize::from(kind != Kind::Padding);
        match kind {
            Kind::Padding => output.push(0),
            Kind::Signed | Kind::Unsigned | Kind::Float => {
                let bits = to_bits(call.number(position)?, kind, size);
                output.extend(
                    bits.to_le_bytes().into_iter().chain([0; MAX_INTEGER_BYTES]).take(size),
                );
                if format.big_endian {
                    output[start..].reverse();
                }
            }
            Kind::Counted | Kind::Terminated => {
                let text = call.string(position)?;
                let text = text.get(..if size == 0 { text.len() } else { size });
                output.extend(text.ok_or_else(|| call.bad(position, "string too short"))?);
                output.extend((kind == Kind::Terminated).then_some(0));
            }
        }
        call.lua.check_output(output.len())?;
    }
    call.return_string(output)
}

/// Returns the values, and then the position after them.
fn unpack<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let (format, data) = (call.string(1)?, call.string(2)?);
    let first = usize::try_from(call.integer_or(3, 1)?).ok().and_then(|n| n.checked_sub(1));
    let mut at = first.ok_or_else(|| call.bad(3, "offset must be 1 or greater"))?;
    let (mut format, mut values) = (Format::new(format), call.lua.table(0, 0)?);
    let too_short = |call: &Call| call.bad(2, "data string too short");
    while let Some(Field { kind, mut size, start }) = format.next_field(call, at)? {
        let rest = data.get(start..).ok_or_else(|| too_short(call))?;
        if kind == Kind::Terminated {
            size =
                memchr::memchr(0, rest).map_or_else(|| raise("unfinished string in data"), Ok)?;
        } else if kind == Kind::Counted && size == 0 {
            let (table, last) = (values.as_table(), values.len());
            let previous =
                call.lua.scope(|lua| lua.item(table, last).map(|it| lua.to_number(it)))?;
            let previous = previous.filter(|&size| size > -1.0);
            size =
                previous.map_or_else(|| raise("format 'c0' needs a previous size"), Ok)? as usize;
            values.drop_last();
        }
        let bytes = rest.get(..size).ok_or_else(|| too_short(call))?;
        at = start + size + usize::from(kind == Kind::Terminated);
        call.lua.scope(|lua| {
            let value = match kind {
                Kind::Padding => return Ok(()),
                Kind::Counted | Kind::Terminated => lua.string(bytes)?,
                _ => Value::Number(from_bytes(bytes, kind, format.big_endian)),
            };
            lua.append(&mut values, value)
        })?;
    }
    call.lua.append(&mut values, Value::Number((at + 1) as f64))?;
    Ok(Returned::Many(values))
}

fn size<'s>(call: &mut Call<'_, 's>) -> Outcome<Returned<'s>> {
    let (mut format, mut total) = (Format::new(call.string(1)?), 0);
    while let Some(field) = format.next_field(call, total)? {
        total = match field {
            Field { kind: Kind::Terminated, .. } => {
                return Err(call.bad(1, "option 's' has no fixed size"));
            }
            Field { kind: Kind::Counted, size: 0, .. } => {
                return Err(call.bad(1, "option 'c0' has no fixed size"));
            }
            Field { start, size, .. } => start + size,
        };
    }
    return_number(total as f64)
}

fn to_bits(number: f64, kind: Kind, size: usize) -> u64 {
    match (kind, size) {
        (Kind::Float, 4) => (number as f32).to_bits().into(),
        (Kind::Float, _) => number.to_bits(),
        _ if number < 0.0 => number as i64 as u64,
        _ => number as u64,
    }
}

fn from_bytes(bytes: &[u8], kind: Kind, big_endian: bool) -> f64 {
    let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
    let bits =
        if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
    match (kind, bytes.len()) {
        (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
        (Kind::Float, _) => f64::from_bits(bits),
        (Kind::Signed, size @ 1..) => {
            let unused = 64usize.saturating_sub(8 * size);
            ((bits << unused) as i64 >> unused) as f64
        }
        _ => bits as f64,
    }
}

struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    max_alignment: usize,
}

struct Field {
    kind: Kind,
    /// The size is zero for a string of no fixed size.
    size: usize,
    /// The field starts at this offset, after alignment.
    start: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    Counted,
    Terminated,
}

impl<'a> Format<'a> {
    fn new(format: &'a [u8]) -> Self {
        Self { rest: format, big_endian: false, max_alignment: 1 }
    }

    /// `offset` is where the previous field ended.
    fn next_field(&mut self, call: &Call, offset: usize) -> Outcome<Option<Field>> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.number_or(4)? {
                    size @ ..=MAX_INTEGER_BYTES => (integer, size),
                    size => {
                        return raise(format!(
                            "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
                        ));
                    }
                },
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Counted, self.number_or(1)?),
                b's' => (Kind::Terminated, 0),
                control => {
                    self.control(control, call)?;
                    continue;
                }
            };
            let alignment =
                if kind == Kind::Counted { 1 } else { size.clamp(1, self.max_alignment) };
            // This is the next multiple for a power of two, and what Redis gives for other sizes.
            let padding = (alignment - (offset & (alignment - 1))) & (alignment - 1);
            return Ok(Some(Field { kind, size, start: offset + padding }));
        }
        Ok(None)
    }

    fn control(&mut self, option: u8, call: &Call) -> Outcome<()> {
        match option {
            b' ' => {}
            b'<' | b'>' => self.big_endian = option == b'>',
            b'!' => match self.number_or(8)? {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                other => return raise(format!("alignment {other} is not a power of 2")),
            },
            _ => {
                return Err(call.bad(1, format!("invalid format option '{}'", option as char)));
            }
        }
        Ok(())
    }

    fn number_or(&mut self, default: usize) -> Outcome<usize> {
        let digits = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let text = self.rest.split_off(..digits).map(String::from_utf8_lossy).unwrap_or_default();
        match text.parse::<i32>() {
            Ok(number) => Ok(number as usize),
            Err(_) if digits == 0 => Ok(default),
            Err(_) => raise("integral size overflow"),
        }
    }
}
