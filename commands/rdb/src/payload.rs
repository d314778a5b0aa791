//! The payloads of DUMP and FUNCTION DUMP: a body, its RDB version and a checksum.

use causeway_resp::{Error, Result};
use crc::{CRC_64_REDIS, Crc, Table};

use crate::fault::Parsed;
use crate::input::Input;
use crate::object::{BASE_VERSION, Object, Piece, read_pieces};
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
    let mut input = Input::new(open(payload)?, allowance_bytes);
    let object = input.byte().and_then(|form| Object::read(form, &mut input));
    object.ok().filter(|object| !object.is_empty()).ok_or(BAD_FORMAT)
}

/// Works like [`decode`], without holding the value. What `take` got is void after an error.
pub fn decode_pieces(payload: &[u8], allowance_bytes: u64, mut take: impl FnMut(Piece)) -> Result {
    let (mut input, mut is_empty) = (Input::new(open(payload)?, allowance_bytes), true);
    let mut take = |piece| {
        is_empty = false;
        take(piece);
    };
    let read = input.byte().and_then(|form| read_pieces(form, &mut input, &mut take));
    if read.is_err() || is_empty { Err(BAD_FORMAT) } else { Ok(()) }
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
    let mut input = Input::new(open(payload)?, FUNCTIONS_ALLOWANCE_BYTES);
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

fn open(payload: &[u8]) -> Result<&[u8]> {
    let body = payload.split_last_chunk().and_then(|(checked, checksum)| {
        let (body, version) = checked.split_last_chunk()?;
        let sound = u16::from_le_bytes(*version) <= LATEST_VERSION
            && CHECKSUM.checksum(checked) == u64::from_le_bytes(*checksum);
        sound.then_some(body)
    });
    body.ok_or(Error::fixed("ERR DUMP payload version or checksum are wrong"))
}
