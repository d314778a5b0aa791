//! Reading and editing parts of a string.

use std::ops::Range;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_settings::Settings;
use causeway_store::delta::MAX_STRING_BYTES;
use causeway_store::{Cell, Delta};

use crate::{View, Writer};

pub fn strlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.string(args.word()?)?.unwrap_or_default().len());
    Ok(())
}

pub fn getrange(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (key, first, last) = (args.word()?, args.integer()?, args.integer()?);
    let text = view.string(key)?.unwrap_or_default();
    let reversed = last < first && first < 0;
    reply.bulk(if reversed { &[] } else { &text[resolve_range(first, last, text.len())] });
    Ok(())
}

pub fn append(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, tail) = (args.word()?, args.word()?);
    let len = writer.view().string(key)?.unwrap_or_default().len() + tail.len();
    check_length(len, writer.settings)?;
    writer.edit(key, Cell::TEXT, Delta::Append(tail))?;
    writer.notify(key, Event::Append);
    reply.count(len);
    Ok(())
}

pub fn setrange(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, offset, bytes) = (args.word()?, args.integer()?, args.word()?);
    let offset = usize::try_from(offset).or(Err(Error::fixed("ERR offset is out of range")))?;
    let mut len = writer.view().string(key)?.unwrap_or_default().len();
    if !bytes.is_empty() {
        let end = offset.saturating_add(bytes.len());
        check_length(end, writer.settings)?;
        writer.edit(key, Cell::TEXT, Delta::SetRange { offset: offset as u32, bytes })?;
        writer.notify(key, Event::Setrange);
        len = len.max(end);
    }
    reply.count(len);
    Ok(())
}

/// Clamps inclusive positions, negative ones counted from the end, to a length.
pub fn resolve_range(first: i64, last: i64, len: usize) -> Range<usize> {
    let resolve = |at: i64| if at < 0 { (at + len as i64).max(0) as u64 } else { at as u64 };
    let end = (resolve(last) + 1).min(len as u64);
    resolve(first).min(end) as usize..end as usize
}

pub fn check_length(len: usize, settings: &Settings) -> Result {
    if len > settings.proto_max_bulk_len.min(MAX_STRING_BYTES) {
        return Err(Error::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)"));
    }
    Ok(())
}
