//! MESH TOKEN and AWAIT carry what a client has seen from one master to another.
//!
//! A token is a version, the group and a vector, with a checksum, in hexadecimal. An origin that a
//! member has retired counts as applied there, so a token outlives the origins that it names.

use causeway_replica::{Replica, Vector};
use causeway_resp::{Args, Error, Reply, Result};

use super::deadline;
use crate::execution::Context;

const VERSION: u8 = 1;
const CHECKSUM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
const MAX_BYTES: usize = 64 << 10;

pub fn token(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let replica = context.replica();
    reply.bulk(encode(replica.broadcast().group(), &replica.applied()));
    Ok(())
}

pub fn await_token(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let malformed = Error::fixed("ERR malformed token: pass the reply of MESH TOKEN unchanged");
    let (group, applied) = decode(args.word()?).ok_or(malformed)?;
    let deadline_ms = deadline(&mut args, context.now_ms())?;
    if group != context.replica().broadcast().group() {
        return Err(Error::fixed("ERR the token is from another group"));
    }
    let check = move |replica: &Replica, is_late: bool, reply: &mut Reply| {
        let has_applied = replica.has_applied(&applied);
        if has_applied {
            reply.ok();
        } else if is_late {
            reply.error(&Error::fixed("ERR timeout: some writes of the token have not arrived"));
        }
        has_applied || is_late
    };
    context.wait_until(deadline_ms, check, reply);
    Ok(())
}

fn encode(group: u64, applied: &Vector) -> String {
    let mut bytes = postcard::to_stdvec(&(VERSION, group, applied)).unwrap_or_default();
    bytes.extend(CHECKSUM.checksum(&bytes).to_be_bytes());
    hex::encode(bytes)
}

fn decode(token: &[u8]) -> Option<(u64, Vector)> {
    let bytes = (token.len() <= MAX_BYTES).then(|| hex::decode(token).ok())??;
    let (body, checksum) = bytes.split_last_chunk()?;
    let (version, group, applied): (u8, u64, Vector) = postcard::from_bytes(body).ok()?;
    let is_sound = version == VERSION && CHECKSUM.checksum(body) == u16::from_be_bytes(*checksum);
    is_sound.then_some((group, applied))
}
