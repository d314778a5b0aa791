//! Giving a group's entries to a consumer.

use std::collections::BTreeMap;

use causeway_resp::{Reply, Result};
use causeway_store::value::stream::{Direction, EntryId, Group, Id, Part, Pending, Substream};

use super::editor::Editor;
use super::{ids, require_group, write_entries, write_entry, write_id};
use crate::Writer;

/// One consumer's read of one stream.
pub struct Reader<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
    pub count: usize,
}

impl Reader<'_> {
    /// Delivers what the group has not delivered yet. Asks for a reply only if there is some.
    pub fn read_new<'r>(
        &self,
        writer: &mut Writer,
        no_ack: bool,
        open_reply: impl FnOnce() -> &'r mut Reply,
    ) -> Result {
        let delivered_ms = writer.now_ms();
        let group = require_group(writer.view(), self.key, self.group)?;
        let entries: Vec<_> = group.undelivered().take(self.count).collect();
        let delivered: Vec<_> = entries.iter().map(|entry| entry.id).collect();
        let Some(&newest) = delivered.last() else {
            return Editor::new(writer, self.key).touch_idle_consumer(self.group, self.consumer);
        };
        open_reply().bounded(|reply| {
            write_entries(entries.into_iter(), reply);
            Ok(())
        })?;
        let (entries_read, finished) =
            (group.entries_read_after(&delivered), finished_substreams(&group, newest));

        let mut editor = Editor::new(writer, self.key);
        editor.touch_consumer(self.group, self.consumer, !no_ack)?;
        editor.set_entries_read(self.group, entries_read)?;
        let cursors: BTreeMap<_, _> =
            delivered.iter().map(|entry| (entry.substream, entry.id)).collect();
        for (substream, id) in cursors {
            editor.raise(Part::Cursor(self.group, substream), &id.to_bytes())?;
        }
        finished
            .into_iter()
            .for_each(|substream| editor.remove(Part::Cursor(self.group, substream)));
        if !no_ack {
            let pending =
                Pending { consumer: self.consumer, delivered_ms, deliveries: 1 }.to_bytes();
            for id in delivered {
                editor.set(Part::Pending(self.group, id), &pending)?;
            }
        }
        Ok(())
    }

    /// Delivers the consumer's pending entries again.
    pub fn read_pending(&self, writer: &mut Writer, after: Id, reply: &mut Reply) -> Result {
        let delivered_ms = writer.now_ms();
        let group = require_group(writer.view(), self.key, self.group)?;
        let held = group.pending(Some(self.consumer), ids::after(after), Direction::Forward);
        let held: Vec<_> = held.take(self.count).collect();
        let mut repeated = Vec::new();
        reply.bounded(|reply| {
            reply.array(held.len());
            for (id, Pending { deliveries, .. }) in held {
                if let Some(entry) = group.stream().entry(id) {
                    write_entry(entry, reply);
                    repeated.push((id, deliveries.saturating_add(1)));
                } else {
                    reply.array(2);
                    write_id(id.id, reply);
                    reply.nil_array();
                }
            }
            Ok(())
        })?;
        let mut editor = Editor::new(writer, self.key);
        if repeated.is_empty() {
            return editor.touch_idle_consumer(self.group, self.consumer);
        }
        editor.touch_consumer(self.group, self.consumer, false)?;
        for (id, deliveries) in repeated {
            let pending = Pending { consumer: self.consumer, delivered_ms, deliveries };
            editor.set(Part::Pending(self.group, id), &pending.to_bytes())?;
        }
        Ok(())
    }
}

/// Every restart opens a substream, so a group that meets a new one drops its cursors in empty ones.
/// Whatever comes to such a substream later lies beyond the cursor anyway.
fn finished_substreams(group: &Group, newest: EntryId) -> Vec<Substream> {
    if group.cursors().iter().any(|cursor| cursor.substream == newest.substream) {
        return Vec::new();
    }
    let passed = group.cursors().iter().filter(|cursor| cursor.id < newest.id);
    passed
        .map(|cursor| cursor.substream)
        .filter(|&substream| group.live_substreams().all(|l| l != substream))
        .collect()
}
