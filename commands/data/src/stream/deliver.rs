//! Giving a group's entries to a consumer.

use std::collections::{BTreeMap, BinaryHeap};

use causeway_resp::{Reply, Result};
use causeway_store::value::stream::{
    Direction, Entry, EntryId, Group, Id, Part, Pending, Substream,
};

use super::editor::Editor;
use super::{ids, require_group, write_entries, write_entry, write_id};
use crate::Writer;

/// One consumer's read of one stream.
pub struct Reader<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
    pub count: usize,
    /// With CLAIM, entries that have been pending for this long come before the new ones.
    pub min_idle_ms: Option<u64>,
}

/// A pending entry that a read takes over. The one that has waited longest is the least.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Idle {
    delivered_ms: u64,
    id: EntryId,
    deliveries: u64,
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
        let claimed = self.idle_entries(&group, delivered_ms);
        let entries: Vec<_> = group.undelivered().take(self.count - claimed.len()).collect();
        let delivered: Vec<_> = entries.iter().map(|entry| entry.id).collect();
        if claimed.is_empty() && delivered.is_empty() {
            return Editor::new(writer, self.key).touch_idle_consumer(self.group, self.consumer);
        }
        open_reply().bounded(|reply| {
            match self.min_idle_ms {
                None => write_entries(entries.into_iter(), reply),
                Some(_) => write_with_history(&group, &claimed, entries, delivered_ms, reply),
            }
            Ok(())
        })?;
        let progress = (delivered.last())
            .map(|&it| (group.entries_read_after(&delivered), finished_substreams(&group, it)));

        let mut editor = Editor::new(writer, self.key);
        editor.touch_consumer(self.group, self.consumer, !no_ack || !claimed.is_empty())?;
        for Idle { id, deliveries, .. } in claimed {
            let deliveries = deliveries.saturating_add(1);
            let pending = Pending { consumer: self.consumer, delivered_ms, deliveries };
            editor.set(Part::Pending(self.group, id), &pending.to_bytes())?;
        }
        let Some((entries_read, finished)) = progress else { return Ok(()) };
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

    /// Returns the entries to claim, those that have waited longest first.
    fn idle_entries(&self, group: &Group, now_ms: u64) -> Vec<Idle> {
        let Some(min_idle_ms) = self.min_idle_ms else { return Vec::new() };
        let mut longest = BinaryHeap::new();
        for (id, Pending { delivered_ms, deliveries, .. }) in all_pending(group) {
            let idle = Idle { delivered_ms, id, deliveries };
            if now_ms.saturating_sub(delivered_ms) >= min_idle_ms
                && (longest.len() < self.count || Some(&idle) < longest.peek())
                && group.stream().entry(id).is_some()
            {
                longest.push(idle);
                if longest.len() > self.count {
                    longest.pop();
                }
            }
        }
        longest.into_sorted_vec()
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

/// Returns when a read that found nothing to claim may first find something. An entry that is
/// delivered meanwhile cannot be idle for long enough any sooner.
pub fn next_claim_ms(group: &Group, min_idle_ms: u64, now_ms: u64) -> u64 {
    let times =
        all_pending(group).map(|(_, pending)| pending.delivered_ms.saturating_add(min_idle_ms));
    times.filter(|&at_ms| at_ms > now_ms).fold(now_ms.saturating_add(min_idle_ms.max(1)), u64::min)
}

fn all_pending<'a>(group: &Group<'a>) -> impl Iterator<Item = (EntryId, Pending<'a>)> {
    group.pending(None, Id::MIN..=Id::MAX, Direction::Forward)
}

/// Writes each entry with how long it has been idle and how often it was delivered before.
fn write_with_history(
    group: &Group,
    claimed: &[Idle],
    new: Vec<Entry>,
    now_ms: u64,
    reply: &mut Reply,
) {
    reply.array(claimed.len() + new.len());
    let claimed = claimed.iter().filter_map(|idle| {
        let idle_ms = now_ms.saturating_sub(idle.delivered_ms);
        Some((group.stream().entry(idle.id)?, idle_ms, idle.deliveries))
    });
    for (entry, idle_ms, deliveries) in claimed.chain(new.into_iter().map(|it| (it, 0, 0))) {
        reply.array(4);
        write_id(entry.id.id, reply);
        reply.bulks(entry.fields);
        reply.unsigned(idle_ms);
        reply.unsigned(deliveries);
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
