//! A value with its ranks, positions and labels, as bytes. These are a stored format.
//!
//! An image is compact JSON with *marks*. One comes before an entry whose rank or position does not
//! simply follow from the entry before, and one before a container that has a label. So a value
//! that one write made is its own image, and equal values have equal images however they are stored.

use super::container::{Container, FLAT_BYTES};
use super::name::{LABEL, take_label};
use super::{MAX_DEPTH, Node, Step, text};
use crate::collections::ranked::{Name, compare, put_varint, take_varint};
use crate::value::list::position;

const RANK: u8 = 3;
const POSITION: u8 = 4;

pub(super) enum Loaded<'a> {
    Text(&'a [u8]),
    Open(Container),
}

pub(super) fn write(node: Node, image: &mut Vec<u8>) {
    if let Node::Text(text) = node {
        return image.extend_from_slice(text);
    }
    image.push(if node.is_object() { b'{' } else { b'[' });
    let (mut rank, mut position) = (0, Step::original(0).name);
    for (at, child) in node.children().enumerate() {
        image.extend((at > 0).then_some(b','));
        let mut mark = Name::new();
        if child.step.is_field && child.rank != rank {
            mark.push(RANK);
            put_varint(&mut mark, child.rank);
        } else if !child.step.is_field && child.step.name != position {
            position.clone_from(&child.step.name);
            mark.push(POSITION);
            put_varint(&mut mark, position.len() as u64);
            mark.extend_from_slice(&position);
        }
        image.extend_from_slice(&mark);
        write_key(&child.step, image);
        if child.label != 0 {
            image.push(LABEL);
            image.extend_from_slice(&child.label.to_be_bytes());
        }
        write(child.node, image);
        rank = child.rank.wrapping_add(1);
        advance(&mut position);
    }
    image.push(if node.is_object() { b'}' } else { b']' });
}

#[inline]
pub(super) fn write_key(step: &Step, text: &mut Vec<u8>) {
    if step.is_field {
        text.push(b'"');
        text.extend_from_slice(&step.name);
        text.extend_from_slice(b"\":");
    }
}

/// Reads an image of at most `depth` levels. It stays text if it has no marks and at most
/// `flat_bytes`.
#[inline]
pub(super) fn load(mut image: &[u8], depth: usize, flat_bytes: usize) -> Option<Loaded<'_>> {
    take_value(&mut image, depth, flat_bytes).filter(|_| image.is_empty())
}

/// Opens a container that is text.
pub(super) fn open(mut text: &[u8]) -> Option<Container> {
    text::is_container(text).then(|| take_container(&mut text, MAX_DEPTH))?
}

fn take_value<'a>(image: &mut &'a [u8], depth: usize, flat_bytes: usize) -> Option<Loaded<'a>> {
    let is_container = text::is_container(image);
    let within = if is_container { &image[..image.len().min(flat_bytes)] } else { *image };
    match text::value_len(within) {
        Some(len) => image.split_off(..len).map(Loaded::Text),
        None => is_container.then(|| take_container(image, depth))?.map(Loaded::Open),
    }
}

fn take_container(image: &mut &[u8], depth: usize) -> Option<Container> {
    let (is_object, depth) = (*image.split_off_first()? == b'{', depth.checked_sub(1)?);
    let (mut container, mut fields) = (Container::new(is_object), Vec::new());
    let (mut rank, mut position) = (0, Step::original(0).name);
    let mut has_more = !matches!(image.first()?, b'}' | b']');
    if !has_more {
        image.split_off_first();
    }
    while has_more {
        take_mark(image, &mut rank, &mut position)?;
        let key = if is_object { text::take_key(image)? } else { &[] };
        let (label, value) = (take_label(image), take_value(image, depth, FLAT_BYTES)?);
        if is_object {
            fields.push((key, rank, label, value));
        } else {
            container.put(&position, 0, label, value);
        }
        rank = rank.wrapping_add(1);
        advance(&mut position);
        has_more = *image.split_off_first()? == b',';
    }
    // Names that come in order fill the leaves.
    fields.sort_unstable_by(|(a, ..), (b, ..)| compare(a, b));
    for (key, rank, label, value) in fields {
        container.put(key, rank, label, value);
    }
    container.finish();
    Some(container)
}

fn take_mark(image: &mut &[u8], rank: &mut u64, position: &mut Name) -> Option<()> {
    let Some((&mark @ (RANK | POSITION), rest)) = image.split_first() else { return Some(()) };
    *image = rest;
    let number = take_varint(image)?;
    if mark == RANK {
        *rank = number;
    } else {
        let name = image.split_off(..usize::try_from(number).ok()?)?;
        *position = position::is_well_formed(name).then(|| Name::from_slice(name))?;
    }
    Some(())
}

/// Adds one to the index that a position has before its last byte.
fn advance(position: &mut [u8]) {
    if let Some(index) = position.split_last_mut().and_then(|(_, rest)| rest.last_chunk_mut()) {
        *index = u32::from_be_bytes(*index).wrapping_add(1).to_be_bytes();
    }
}
