//! Writing the parts of one stream.

use causeway_replica::Event;
use causeway_resp::Result;
use causeway_store::value::stream::{Consumer, Id, Part, Start};
use causeway_store::{Cell, Delta, Space};

use super::require_group;
use crate::Writer;

/// In a group, a consumer that keeps finding nothing is noted as seen no more often than this.
const IDLE_NOTE_MS: u64 = 10_000;

pub struct Editor<'a, 'w> {
    writer: &'a mut Writer<'w>,
    key: &'a [u8],
}

impl<'a, 'w> Editor<'a, 'w> {
    pub fn new(writer: &'a mut Writer<'w>, key: &'a [u8]) -> Self {
        Self { writer, key }
    }

    pub fn set(&mut self, part: Part, content: &[u8]) -> Result {
        self.writer.set(self.key, Cell::new(Space::Stream, &part.name()), content).map(drop)
    }

    /// Keeps the greatest content, whichever master wrote it.
    pub fn raise(&mut self, part: Part, content: &[u8]) -> Result {
        self.edit(part, Delta::Max(content))
    }

    pub fn edit(&mut self, part: Part, delta: Delta) -> Result {
        self.writer.edit(self.key, Cell::new(Space::Stream, &part.name()), delta).map(drop)
    }

    pub fn remove(&mut self, part: Part) {
        self.writer.remove(self.key, Cell::new(Space::Stream, &part.name()));
    }

    pub fn remove_named(&mut self, names: &[impl AsRef<[u8]>]) {
        self.writer.remove_all(self.key, Space::Stream, names);
    }

    pub fn notify(&mut self, event: Event) {
        self.writer.notify(self.key, event);
    }

    /// Removes all that belongs to a group, whether or not the group exists.
    pub fn clear_group(&mut self, group: &[u8]) -> Result {
        let stream = self.writer.view().stream(self.key)?;
        for name in stream.map(|stream| stream.cells_of_group(group)).unwrap_or_default() {
            self.writer.remove(self.key, Cell::new(Space::Stream, &name));
        }
        Ok(())
    }

    /// Returns where a group stands that is told to begin after `id`.
    pub fn start_after(&self, id: Id) -> Result<Start> {
        let stream = self.writer.view().stream(self.key)?.filter(|_| !self.writer.is_alone());
        Ok(stream.map_or(Start::after(id), |stream| Start::after_seen(id, stream)))
    }

    pub fn set_entries_read(&mut self, group: &[u8], count: Option<u64>) -> Result {
        let old = require_group(self.writer.view(), self.key, group)?.recorded_entries_read();
        let part = Part::EntriesRead(group);
        match count {
            _ if count == old => {}
            Some(grown) if count > old => self.raise(part, &grown.to_be_bytes())?,
            Some(count) => self.set(part, &count.to_be_bytes())?,
            None => self.remove(part),
        }
        Ok(())
    }

    /// Notes a read or a claim that found nothing. Each new entry wakes every blocked consumer, so
    /// those write nothing. One that polls must still show that it is alive.
    pub fn touch_idle_consumer(&mut self, group: &[u8], name: &[u8]) -> Result {
        if self.writer.call.is_retry {
            return Ok(());
        }
        let old = require_group(self.writer.view(), self.key, group)?.consumer(name);
        let is_recent = |old: Consumer| self.writer.now_ms().abs_diff(old.seen_ms) < IDLE_NOTE_MS;
        if !self.writer.is_alone() && old.is_some_and(is_recent) {
            return Ok(());
        }
        self.touch_consumer(group, name, false)
    }

    /// Notes that a consumer was seen, creating it if need be. An active one is always written, so
    /// that it outlives a concurrent removal along with the entries that it was given.
    pub fn touch_consumer(&mut self, group: &[u8], name: &[u8], is_active: bool) -> Result {
        let old = require_group(self.writer.view(), self.key, group)?.consumer(name);
        let seen_ms = self.writer.now_ms();
        let active_ms = if is_active { Some(seen_ms) } else { old.and_then(|old| old.active_ms) };
        let new = Consumer { seen_ms, active_ms };
        if is_active || old != Some(new) {
            self.set(Part::Consumer(group, name), &new.to_bytes())?;
        }
        if old.is_none() {
            self.notify(Event::XgroupCreateconsumer);
        }
        Ok(())
    }
}
