//! A whole stream as one Redis would hold it, for DUMP, RESTORE and imports.

use std::collections::BTreeMap;

use super::{
    Consumer, Direction, EntryId, Fields, Group, Id, Part, Pending, Start, Stream, Substream,
};
use crate::{Cell, Space};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image {
    /// The entries are in ID order, and each holds a field, its value, the next field and so on. An
    /// ID is repeated if clients gave it to two masters at once.
    pub entries: Vec<(Id, Vec<Vec<u8>>)>,
    pub last_id: Id,
    pub max_deleted_id: Id,
    pub entries_added: u64,
    pub groups: Vec<GroupImage>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct GroupImage {
    pub name: Vec<u8>,
    pub last_id: Id,
    pub entries_read: Option<u64>,
    pub consumers: Vec<ConsumerImage>,
    /// The pending entries are in ID order, and may repeat an ID too. Their consumers are all
    /// listed.
    pub pending: Vec<PendingImage>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ConsumerImage {
    pub name: Vec<u8>,
    pub seen_ms: u64,
    pub active_ms: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PendingImage {
    pub id: Id,
    pub consumer: Vec<u8>,
    pub delivered_ms: u64,
    pub deliveries: u64,
}

impl Stream {
    pub fn image(&self) -> Image {
        let entries = (self.range(Id::MIN..=Id::MAX, Direction::Forward))
            .map(|entry| (entry.id.id, entry.fields.map(Vec::from).collect()));
        Image {
            entries: entries.collect(),
            last_id: self.last_id(),
            max_deleted_id: self.max_deleted_id(),
            entries_added: self.entries_added(),
            groups: self.groups().map(|group| GroupImage::new(&group)).collect(),
        }
    }
}

impl Image {
    /// Visits the cells of a new stream that shows this image.
    pub fn for_each_cell(&self, mut visit: impl FnMut(Cell, &[u8])) {
        let mut visit = |part: Part, content: &[u8]| {
            visit(Cell::new(Space::Stream, &part.name()), content);
        };
        visit(Part::LastId, &self.last_id.to_bytes());
        visit(Part::MaxDeletedId, &self.max_deleted_id.to_bytes());
        visit(Part::EntriesAdded, self.entries_added.to_string().as_bytes());
        let mut previous = None;
        for (id, words) in &self.entries {
            visit(Part::Entry(distinct_id(*id, &mut previous)), &Fields::content(words));
        }
        self.groups.iter().for_each(|group| group.for_each_part(&mut visit));
    }
}

impl GroupImage {
    fn new(group: &Group) -> Self {
        let mut consumers: BTreeMap<_, _> = group.consumers().collect();
        let mut pending = Vec::new();
        for (entry, state) in group.pending(None, Id::MIN..=Id::MAX, Direction::Forward) {
            let Pending { consumer, delivered_ms, deliveries } = state;
            consumers.entry(consumer.to_vec()).or_default();
            let consumer = consumer.to_vec();
            pending.push(PendingImage { id: entry.id, consumer, delivered_ms, deliveries });
        }
        let consumers = consumers.into_iter().map(|(name, Consumer { seen_ms, active_ms })| {
            ConsumerImage { name, seen_ms, active_ms }
        });
        Self {
            name: group.name().to_vec(),
            last_id: group.single_place(),
            entries_read: group.entries_read(),
            consumers: consumers.collect(),
            pending,
        }
    }

    fn for_each_part(&self, visit: &mut impl FnMut(Part, &[u8])) {
        let group = &self.name[..];
        visit(Part::Group(group), &Start::after(self.last_id).to_bytes());
        if let Some(read) = self.entries_read {
            visit(Part::EntriesRead(group), &read.to_be_bytes());
        }
        for &ConsumerImage { ref name, seen_ms, active_ms } in &self.consumers {
            visit(Part::Consumer(group, name), &Consumer { seen_ms, active_ms }.to_bytes());
        }
        let mut previous = None;
        for &PendingImage { id, ref consumer, delivered_ms, deliveries } in &self.pending {
            let pending = Pending { consumer, delivered_ms, deliveries };
            visit(Part::Pending(group, distinct_id(id, &mut previous)), &pending.to_bytes());
        }
    }
}

/// Puts each repeat of an ID in a further substream.
pub fn distinct_id(id: Id, previous: &mut Option<EntryId>) -> EntryId {
    let same = previous.filter(|previous| previous.id == id);
    *previous.insert(EntryId {
        id,
        substream: same.map_or(Substream::LONE, |same| Substream(same.substream.0 + 1)),
    })
}
