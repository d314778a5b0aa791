//! An object or an array that has been opened, so that one child is found and changed in
//! logarithmic time.

use super::image::{self, Loaded};
use super::name::take_label;
use super::{Child, Content, Node, Step};
use crate::collections::ranked::{Direction, Name, Sequence};

/// A container of this size inside another stays text.
pub(super) const FLAT_BYTES: usize = 256;
/// In place of its text, an opened child has this mark and the number of its slot.
const SLOT: u8 = 2;

#[derive(Clone, Default)]
pub struct Container {
    /// This maps keys or positions to [`Content`]s.
    entries: Sequence,
    opened: Option<Box<Slots>>,
    next_rank: u64,
    bytes: usize,
    is_object: bool,
}

/// The children that are opened themselves.
#[derive(Clone, Default)]
struct Slots {
    containers: Vec<Container>,
    free: Vec<usize>,
}

/// These methods read.
impl Container {
    #[inline]
    pub(super) fn is_object(&self) -> bool {
        self.is_object
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn next_rank(&self) -> u64 {
        self.next_rank
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.bytes + 2
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let opened = self.opened.iter().map(|slots| {
            size_of::<Slots>()
                + slots.free.capacity() * size_of::<usize>()
                + slots.containers.capacity() * size_of::<Self>()
                + slots.containers.iter().map(Self::heap_bytes).sum::<usize>()
        });
        self.entries.heap_bytes() + opened.sum::<usize>()
    }

    #[inline]
    pub(super) fn child(&self, step: Step) -> Option<Child<'_>> {
        let content = self.entries.get(&step.name)?;
        self.child_of((step.name, content))
    }

    #[inline]
    pub(super) fn element(&self, index: usize) -> Option<Child<'_>> {
        self.child_of(self.entries.at(index)?)
    }

    pub(super) fn count_before(&self, step: &Step) -> usize {
        self.entries.span(&step.name, &step.name).start
    }

    pub(super) fn children_from(&self, start: usize) -> Box<dyn Iterator<Item = Child<'_>> + '_> {
        let from = |start| {
            let entries = self.entries.items(start..self.len(), Direction::Forward);
            entries.filter_map(|entry| self.child_of(entry))
        };
        if !self.is_object {
            return Box::new(from(start.min(self.len())));
        }
        let mut fields = Vec::with_capacity(self.len());
        fields.extend(from(0));
        fields.sort_by_cached_key(|field| field.rank);
        Box::new(fields.into_iter().skip(start))
    }

    pub(super) fn write(&self, text: &mut Vec<u8>) {
        text.push(if self.is_object { b'{' } else { b'[' });
        for (at, child) in self.children_from(0).enumerate() {
            text.extend((at > 0).then_some(b','));
            image::write_key(&child.step, text);
            child.node.write(text);
        }
        text.push(if self.is_object { b'}' } else { b']' });
    }

    #[inline]
    fn child_of<'a>(&'a self, (name, content): (Name, &'a [u8])) -> Option<Child<'a>> {
        let Content { rank, label, text } = Content::parse(content)?;
        let node = match slot_of(text) {
            Some(slot) => Node::Open(self.opened.as_ref()?.containers.get(slot)?),
            None => Node::Text(text),
        };
        Some(Child { step: Step { is_field: self.is_object, name }, rank, label, node })
    }
}

/// These methods write.
impl Container {
    pub(super) fn new(is_object: bool) -> Self {
        Self { is_object, ..Self::default() }
    }

    /// Sets or removes the node that `steps` lead to, within `depth` levels. Returns whether it
    /// existed, or `None` if there is no such place.
    pub(super) fn change(
        &mut self,
        mut steps: &[u8],
        new: Option<Content>,
        depth: usize,
    ) -> Option<bool> {
        let step = Step::take(&mut steps).filter(|step| step.is_field == self.is_object)?;
        let depth = depth.checked_sub(1)?;
        if steps.is_empty() {
            return self.change_child(&step.name, new, depth);
        }
        let held = Content::parse(self.entries.get(&step.name)?)?;
        if take_label(&mut steps) != held.label {
            return None;
        }
        let slot = match slot_of(held.text) {
            Some(slot) => slot,
            None => {
                let (rank, label, old_len) = (held.rank, held.label, held.text.len());
                if let Some(parts) = spliced(held.text, steps, new, FLAT_BYTES) {
                    let text = parts.concat();
                    self.bytes -= self.bytes_of(&step.name, old_len);
                    self.put(&step.name, rank, label, Loaded::Text(&text));
                    return Some(true);
                }
                let child = image::open(held.text)?;
                self.bytes -= self.bytes_of(&step.name, old_len);
                self.put(&step.name, rank, label, Loaded::Open(child))?
            }
        };
        let child = self.opened.as_mut()?.containers.get_mut(slot)?;
        self.bytes -= child.bytes();
        let existed = child.change(steps, new, depth);
        self.bytes += child.bytes();
        existed
    }

    fn change_child(&mut self, name: &[u8], new: Option<Content>, depth: usize) -> Option<bool> {
        let held = self.entries.get(name).and_then(Content::parse);
        // Merging writes back what it has read, and writes a cell's latest value again. Neither may
        // take from a container what has since been written into it.
        let is_held = |new: &Content| held.is_some_and(|held| held.label == new.label);
        if new.is_some_and(|new| new.label != 0 && is_held(&new) || matches!(new.text, b"{" | b"["))
        {
            return Some(held.is_some());
        }
        let held = held.map(|held| (slot_of(held.text), held.text.len()));
        let new = match new {
            Some(new) => Some((new, image::load(new.text, depth, FLAT_BYTES)?)),
            None => None,
        };
        if let Some((slot, text_len)) = held {
            let len = slot.and_then(|slot| self.release(slot)).unwrap_or(text_len);
            self.bytes -= self.bytes_of(name, len);
        }
        match new {
            Some((new, value)) => _ = self.put(name, new.rank, new.label, value),
            None => _ = self.entries.remove(name),
        }
        Some(held.is_some())
    }

    /// Stores a child, and counts it as a new one. Returns its slot, if it is opened.
    pub(super) fn put(
        &mut self,
        name: &[u8],
        rank: u64,
        label: u64,
        value: Loaded,
    ) -> Option<usize> {
        let mut mark = [SLOT; 5];
        let (text, len, slot) = match value {
            Loaded::Text(text) => (text, text.len(), None),
            Loaded::Open(child) => {
                let (len, slot) = (child.bytes(), self.opened.get_or_insert_default().add(child));
                mark[1..].copy_from_slice(&(slot as u32).to_le_bytes());
                (&mark[..], len, Some(slot))
            }
        };
        let rank = if self.is_object { rank } else { 0 };
        self.entries.set(name, &Content { rank, label, text }.to_bytes());
        self.bytes += self.bytes_of(name, len);
        self.next_rank = self.next_rank.max(rank.saturating_add(1));
        slot
    }

    /// Readies a container that has just been filled for searches, and frees its spare room.
    pub(super) fn finish(&mut self) {
        self.entries.favour_searches();
        self.opened.iter_mut().for_each(|slots| slots.containers.shrink_to_fit());
    }

    /// Drops an opened child. Returns the length that it was counted with.
    fn release(&mut self, slot: usize) -> Option<usize> {
        let slots = self.opened.as_mut()?;
        let child = std::mem::take(slots.containers.get_mut(slot)?);
        slots.free.push(slot);
        self.opened.take_if(|slots| slots.free.len() == slots.containers.len());
        Some(child.bytes())
    }

    /// Returns the length of an entry with its punctuation.
    #[inline]
    fn bytes_of(&self, name: &[u8], value_len: usize) -> usize {
        value_len + if self.is_object { name.len() + 4 } else { 1 }
    }
}

impl Slots {
    fn add(&mut self, child: Container) -> usize {
        let slot = self.free.pop().unwrap_or(self.containers.len());
        match self.containers.get_mut(slot) {
            Some(place) => *place = child,
            None => {
                // Most containers have one or two opened children, and doubling would start at four.
                if self.containers.len() == self.containers.capacity() {
                    self.containers.reserve_exact(1 + self.containers.len() / 4);
                }
                self.containers.push(child);
            }
        }
        slot
    }
}

#[inline]
fn slot_of(text: &[u8]) -> Option<usize> {
    let &[SLOT, a, b, c, d] = text else { return None };
    Some(u32::from_le_bytes([a, b, c, d]) as usize)
}

/// Returns the parts of a container's text with the node at `steps` replaced. Returns `None` if text
/// of at most `limit` bytes cannot express the change.
pub(super) fn spliced<'a>(
    text: &'a [u8],
    steps: &[u8],
    new: Option<Content<'a>>,
    limit: usize,
) -> Option<[&'a [u8]; 3]> {
    let new = new.filter(|new| !new.is_container())?;
    let old = Node::Text(text).find(steps).filter(|old| old.rank == new.rank)?;
    let Node::Text(old) = old.node else { return None };
    let start = old.as_ptr().addr() - text.as_ptr().addr();
    let fits = text.len() - old.len() + new.text.len() <= limit;
    fits.then(|| [&text[..start], new.text, &text[start + old.len()..]])
}
