//! BF.SCANDUMP and BF.LOADCHUNK.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Kind;
use causeway_store::sketches::bloom::{ChunkFault, Edit, FIRST_CURSOR, read_header};

use super::{NOT_FOUND, find, write};
use crate::{View, Writer};

const BAD_DATA: Error = Error::fixed("ERR received bad data");

pub fn scandump(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let filter = find(view, args.word()?)?.ok_or(NOT_FOUND)?;
    let cursor = args.integer().or(Err(Error::fixed("Second argument must be numeric")))?;
    reply.array(2);
    if cursor == 0 {
        reply.unsigned(FIRST_CURSOR);
        reply.bulk(filter.header());
    } else {
        let (next, bits) = filter.chunk(cursor.max(0) as u64).unwrap_or_default();
        reply.unsigned(next);
        reply.bulk(bits);
    }
    Ok(())
}

pub fn loadchunk(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let cursor = args.integer().or(Err(Error::fixed("ERR Second argument must be numeric")))?;
    let (cursor, bytes) = (cursor.max(0) as u64, args.word()?);
    let edit = match find(writer.view(), key)? {
        None if cursor == FIRST_CURSOR => {
            read_header(bytes).ok_or(BAD_DATA)?;
            writer.require(Kind::Filter)?;
            // The chunks fit no other filter, so this one must not yield to an earlier creation.
            writer.clear(key);
            Edit::Header(bytes)
        }
        None => return Err(NOT_FOUND),
        Some(filter) => {
            let (_, shape) = filter.place_chunk(cursor, bytes.len()).map_err(refusal)?;
            Edit::Chunk { cursor: cursor as u32, shape, bits: bytes }
        }
    };
    write(writer, key, edit)?;
    reply.ok();
    Ok(())
}

fn refusal(fault: ChunkFault) -> Error {
    match fault {
        ChunkFault::BadCursor => BAD_DATA,
        ChunkFault::NoLayer => Error::fixed("ERR invalid offset - no link found"),
        ChunkFault::TooLong => Error::fixed("ERR invalid chunk - Too big for current filter"),
    }
}
