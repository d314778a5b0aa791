//! XADD and XSETID.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Delta;
use causeway_store::value::Stream;
use causeway_store::value::stream::{EntryId, Fields, Id, Part, Substream};
use smallvec::SmallVec;

use super::editor::Editor;
use super::trim::Trim;
use super::{ids, write_id};
use crate::Writer;

const EXHAUSTED: Error =
    Error::fixed("ERR The stream has exhausted the last possible ID, unable to add more items");
const TOO_SMALL: Error = Error::fixed(
    "ERR The ID specified in XADD is equal or smaller than the target stream top item",
);

/// How much of an ID the client chose.
#[derive(Clone, Copy, PartialEq)]
enum RequestedId {
    Any,
    Ms(u64),
    Exact(Id),
}

pub fn xadd(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let (mut trim, mut creates) = (Trim::default(), true);
    loop {
        if args.flag("NOMKSTREAM") {
            creates = false;
        } else if !trim.parse_option(&mut args)? {
            break;
        }
    }
    let requested = args.optional().map(RequestedId::parse).transpose()?;
    trim.check()?;
    let (Some(requested), true) = (requested, !args.is_empty() && args.len().is_multiple_of(2))
    else {
        return Err(Error::arity("xadd"));
    };
    if requested == RequestedId::Exact(Id::MIN) {
        return Err(Error::fixed("ERR The ID specified in XADD must be greater than 0-0"));
    }
    let last_id = writer.view().stream(key)?.map(Stream::last_id);
    if last_id.is_none() && !creates {
        reply.nil();
        return Ok(());
    }
    let substream = if writer.is_alone() {
        Substream::LONE
    } else {
        Substream::of(writer.next_stamp().dot.origin.0)
    };
    let id = requested.resolve(substream, last_id.unwrap_or_default(), writer.now_ms())?;
    let mut content = SmallVec::<[u8; 256]>::new();
    Fields::encode(args.rest(), &mut content);

    let mut editor = Editor::new(writer, key);
    editor.set(Part::Entry(EntryId { id, substream }), &content)?;
    editor.raise(Part::LastId, &id.to_bytes())?;
    editor.edit(Part::EntriesAdded, Delta::Add(1))?;
    editor.notify(Event::Xadd);
    write_id(id, reply);
    trim.apply(writer, key).map(drop)
}

pub fn xsetid(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, id) = (args.word()?, ids::parse(args.word()?)?);
    let smaller_than = |what: &str| {
        Err(Error::new(format!("ERR The ID specified in XSETID is smaller than {what}")))
    };
    let (mut entries_added, mut max_deleted_id) = (None, Id::MIN);
    while !args.is_empty() {
        if args.flag("ENTRIESADDED") {
            let count = usize::try_from(args.integer()?);
            entries_added =
                Some(count.or(Err(Error::fixed("ERR entries_added must be positive")))?);
        } else if args.flag("MAXDELETEDID") {
            max_deleted_id = ids::parse(args.word()?)?;
            if id < max_deleted_id {
                return smaller_than("the provided max_deleted_entry_id");
            }
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let stream = writer.view().stream(key)?.ok_or(Error::NO_SUCH_KEY)?;
    if id < stream.max_deleted_id() {
        return smaller_than("current max_deleted_entry_id");
    }
    if Some(id) < stream.top_id() {
        return smaller_than("the target stream top item");
    }
    if entries_added.is_some_and(|count| count < stream.len()) {
        return Err(Error::fixed(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    let mut editor = Editor::new(writer, key);
    editor.set(Part::LastId, &id.to_bytes())?;
    if let Some(count) = entries_added {
        editor.set(Part::EntriesAdded, count.to_string().as_bytes())?;
    }
    if max_deleted_id != Id::MIN {
        editor.set(Part::MaxDeletedId, &max_deleted_id.to_bytes())?;
    }
    editor.notify(Event::Xsetid);
    reply.ok();
    Ok(())
}

impl RequestedId {
    fn parse(word: &[u8]) -> Result<Self> {
        match word {
            b"*" => Ok(Self::Any),
            [ms @ .., b'-', b'*'] => ids::parse_number(ms).map(Self::Ms),
            _ => ids::parse(word).map(Self::Exact),
        }
    }

    fn resolve(self, substream: Substream, last: Id, now_ms: u64) -> Result<Id> {
        match self {
            _ if last == Id::MAX => Err(EXHAUSTED),
            Self::Any => (substream.generate(now_ms.max(last.ms), last))
                .or_else(|| substream.generate(last.ms.checked_add(1)?, last))
                .ok_or(EXHAUSTED),
            Self::Ms(ms) => substream.generate(ms, last).ok_or(TOO_SMALL),
            Self::Exact(id) if id > last => Ok(id),
            Self::Exact(_) => Err(TOO_SMALL),
        }
    }
}
