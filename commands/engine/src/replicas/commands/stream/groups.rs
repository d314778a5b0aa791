//! The commands for a stream's consumer groups.

use std::collections::{BTreeMap, BTreeSet};

use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, Group, Id, Part, Pending};

use super::super::output::{Output, number};

#[derive(Default)]
pub struct GroupChanges(BTreeMap<Vec<u8>, GroupChange>);

#[derive(Default)]
struct GroupChange {
    is_new: bool,
    has_moved: bool,
    /// These consumers have come or gone.
    consumers: BTreeSet<Vec<u8>>,
    pending: BTreeSet<Id>,
}

impl GroupChanges {
    pub fn note(&mut self, stream: &Stream, part: Part, existed: bool) {
        match part {
            Part::Group(name) if !existed => self.note_creation(name, stream.group(name)),
            Part::Group(name) | Part::EntriesRead(name) | Part::Cursor(name, _) => {
                self.of(name).has_moved = true
            }
            Part::Consumer(name, consumer) => {
                let exists = stream.group(name).and_then(|group| group.consumer(consumer));
                if exists.is_some() != existed {
                    self.of(name).consumers.insert(consumer.to_vec());
                }
            }
            Part::Pending(name, entry) => _ = self.of(name).pending.insert(entry.id),
            Part::Entry(_) | Part::LastId | Part::MaxDeletedId | Part::EntriesAdded => {}
        }
    }

    pub fn note_places(&mut self, stream: &Stream) {
        stream.groups().for_each(|group| self.of(group.name()).has_moved = true);
    }

    /// Redis makes an entry pending only while the stream holds it.
    pub fn are_possible(&self, stream: &Stream) -> bool {
        let is_held = |id| stream.range(id..=id, Direction::Forward).len() > 0;
        self.0.iter().all(|(name, change)| {
            stream.group(name).is_none_or(|group| {
                change.pending.iter().all(|&id| is_held(id) || pending(&group, id).is_none())
            })
        })
    }

    pub fn write(&self, key: &[u8], stream: &Stream, output: &mut Output) {
        for (name, change) in &self.0 {
            match stream.group(name) {
                Some(group) => change.write(key, &group, output),
                None => output.command(&[b"XGROUP", b"DESTROY", key, name]),
            }
        }
    }

    /// A new group also shows the cells that had outlived an earlier one of its name.
    fn note_creation(&mut self, name: &[u8], group: Option<Group>) {
        let (change, Some(group)) = (self.of(name), group) else { return };
        change.is_new = true;
        change.consumers.extend(group.consumers().map(|(consumer, _)| consumer));
        let all = group.pending(None, Id::MIN..=Id::MAX, Direction::Forward);
        change.pending.extend(all.map(|(entry, _)| entry.id));
    }

    fn of(&mut self, name: &[u8]) -> &mut GroupChange {
        self.0.entry(name.to_vec()).or_default()
    }
}

impl GroupChange {
    fn write(&self, key: &[u8], group: &Group, output: &mut Output) {
        let name = group.name();
        if self.is_new || self.has_moved {
            let verb: &[u8] = if self.is_new { b"CREATE" } else { b"SETID" };
            let read = group.entries_read().and_then(|read| i64::try_from(read).ok());
            let (place, read) = (number(group.single_place()), number(read.unwrap_or(-1)));
            output.command(&[b"XGROUP", verb, key, name, &place, b"ENTRIESREAD", &read]);
        }
        let mut acknowledged = Vec::new();
        for &id in &self.pending {
            let Some(Pending { consumer, delivered_ms, deliveries }) = pending(group, id) else {
                acknowledged.push(number(id));
                continue;
            };
            let (id, time, count) = (number(id), number(delivered_ms), number(deliveries));
            let claim = [b"XCLAIM", key, name, consumer, b"0", &id];
            let options = [&b"TIME"[..], &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID"];
            output.command(&[claim, options].concat());
        }
        output.for_all(&[b"XACK", key, name], acknowledged);
        for consumer in &self.consumers {
            let exists =
                group.consumer(consumer).is_some() || group.pending_count(Some(consumer)) > 0;
            let verb: &[u8] = if exists { b"CREATECONSUMER" } else { b"DELCONSUMER" };
            output.command(&[b"XGROUP", verb, key, name, consumer]);
        }
    }
}

fn pending<'a>(group: &Group<'a>, id: Id) -> Option<Pending<'a>> {
    group.pending(None, id..=id, Direction::Forward).next().map(|(_, pending)| pending)
}
