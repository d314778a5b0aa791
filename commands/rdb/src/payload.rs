//! The payloads of DUMP and FUNCTION DUMP: a body, its RDB version and a checksum.

use causeway_resp::{Error, Result};
use crc::{CRC_64_REDIS, Crc, Table};

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::later::{self, Dialect, Outcome, Templates};
use crate::object::{BASE_VERSION, Object, Piece};
use crate::output::Output;

pub static CHECKSUM: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_REDIS);
/// This is the RDB version of Redis 7.4.
pub const LATEST_VERSION: u16 = 12;
pub const FUNCTION: u8 = 245;
pub const FUNCTION_DRAFT: u8 = 246;
const FUNCTIONS_ALLOWANCE_BYTES: u64 = 64 << 20;
const BAD_FORMAT: Error = Error::fixed("ERR Bad data format");

pub fn encode(object: &Object) -> Vec<u8> {
    let mut output = Output(vec![0]);
    let (form, version) = object.write(&mut output);
    output.0[0] = form;
    seal(output.0, version)
}

/// The value may take `allowance_bytes` of memory beyond a fixed multiple of the payload's size.
pub fn decode(payload: &[u8], allowance_bytes: u64) -> Result<Object> {
    let (body, version) = open(payload)?;
    let (&form, value) = body.split_first().ok_or(BAD_FORMAT)?;
    if !Dialect::of_payload(version).shares(form) {
        let mut pieces = Vec::new();
        decode_pieces(payload, allowance_bytes, |piece| pieces.push(piece))?;
        return Ok(later::join(pieces));
    }
    let object = Object::read(form, &mut Input::new(value, allowance_bytes));
    object.ok().filter(|object| !object.is_empty()).ok_or(BAD_FORMAT)
}

/// Works like [`decode`], without holding the value. What `take` got is void after an error.
pub fn decode_pieces(payload: &[u8], allowance_bytes: u64, mut take: impl FnMut(Piece)) -> Result {
    let (body, version) = open(payload)?;
    let (mut input, mut is_empty) = (Input::new(body, allowance_bytes), true);
    let mut take = |piece| {
        is_empty = false;
        take(piece);
    };
    let (dialect, templates) = (Dialect::of_payload(version), Templates::new());
    let read =
        input.byte().and_then(|form| dialect.read_pieces(form, &mut input, &templates, &mut take));
    match read {
        Ok(Outcome::Foreign(kind)) => Err(Error::new(format!("ERR cannot restore {kind}"))),
        Ok(_) if !is_empty => Ok(()),
        Err(unknown @ Fault::UnknownType(_)) if version > LATEST_VERSION => {
            Err(Error::new(format!("{}: {unknown} in RDB version {version}", BAD_FORMAT.text())))
        }
        _ => Err(BAD_FORMAT),
    }
}

/// Returns the payload that holds these library sources.
pub fn dump_functions<'a>(sources: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut output = Output::default();
    for source in sources {
        output.byte(FUNCTION);
        output.string(source);
    }
    seal(output.0, BASE_VERSION)
}

/// Returns the library sources in a payload.
pub fn restore_functions(payload: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut input = Input::new(open(payload)?.0, FUNCTIONS_ALLOWANCE_BYTES);
    let mut sources = Vec::new();
    while let Parsed::Ok(marker) = input.byte() {
        sources.push(match marker {
            FUNCTION => input.string().map_err(|_| Error::fixed("ERR can not read data type"))?,
            FUNCTION_DRAFT => return Err(Error::fixed("ERR Pre-GA function format not supported")),
            _ => return Err(Error::fixed("ERR given type is not a function")),
        });
    }
    Ok(sources)
}

/// Makes a payload of a body.
pub fn seal(mut body: Vec<u8>, version: u16) -> Vec<u8> {
    body.extend(version.to_le_bytes());
    body.extend(CHECKSUM.checksum(&body).to_le_bytes());
    body
}

/// Returns the body and its version.
fn open(payload: &[u8]) -> Result<(&[u8], u16)> {
    let body = payload.split_last_chunk().and_then(|(checked, checksum)| {
        let (body, version) = checked.split_last_chunk()?;
        let sound = CHECKSUM.checksum(checked) == u64::from_le_bytes(*checksum);
        sound.then_some((body, u16::from_le_bytes(*version)))
    });
    body.ok_or(Error::fixed("ERR DUMP payload version or checksum are wrong"))
}
