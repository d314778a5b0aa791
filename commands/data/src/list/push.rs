//! Adding at the ends.

use causeway_replica::Event;
use causeway_resp::{Args, Reply, Result};
use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Space};

use crate::Writer;

pub fn push_existing(writer: &mut Writer, args: Args, reply: &mut Reply, end: End) -> Result {
    if writer.view().list(args.peek().unwrap_or_default())?.is_some() {
        return push(writer, args, reply, end);
    }
    reply.count(0);
    Ok(())
}

pub fn push(writer: &mut Writer, mut args: Args, reply: &mut Reply, end: End) -> Result {
    let key = args.word()?;
    reply.count(push_at(writer, key, end, args.rest())?);
    writer.notify(key, push_event(end));
    Ok(())
}

pub(crate) fn push_at(
    writer: &mut Writer,
    key: &[u8],
    end: End,
    elements: impl IntoIterator<Item: AsRef<[u8]>>,
) -> Result<usize> {
    let list = writer.view().list(key)?;
    let mut len = list.map_or(0, |list| list.len());
    let mut outermost = list.and_then(|list| list.position(list.outermost(end)));
    for element in elements {
        let position = position::pushed(end, outermost.as_deref(), writer.next_stamp());
        let cell = Cell::new(Space::Item, &position);
        if len > 0 {
            writer.set_in_live(key, cell, element.as_ref());
        } else {
            writer.set(key, cell, element.as_ref())?;
        }
        outermost = Some(position);
        len += 1;
    }
    Ok(len)
}

pub(super) fn push_event(end: End) -> Event {
    if end == End::Left { Event::Lpush } else { Event::Rpush }
}
