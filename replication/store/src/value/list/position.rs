//! The names of list elements, whose bytes sort in list order.
//!
//! A position is a path in a tree. Each component is a label, which makes it unique, with a sign:
//! minus goes before the parent and plus after it. A later label lies further out, so a push needs
//! one component, and concurrent pushes fall into label order. A closing marker sorts between the
//! two signs. Nothing refers to a parent but by its bytes, so a removed element leaves no trace.
//!
//! Nested inserts would add a component each. So below the first component a path may hold plain
//! digits in place of labels: a number halfway between the neighbours, which needs one more bit for
//! each insert. The last component is always the label, and keeps concurrent inserts apart.

use super::End;
use crate::collections::ranked::{Name, compare};

pub type Position = Name;

/// The numbers that make a position unique. The caller never gives two elements the same label, and
/// a later element normally gets a greater one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub time: u64,
    pub origin: u64,
    pub index: u32,
}

/// A component holds a time, an origin and an index. Its top bit is the sign, and minus complements
/// all the other bits.
const COMPONENT: usize = 20;
const SIGN: u64 = 1 << 63;
const MARKER: u8 = 0x80;
/// Paths of this many components hold only labels where they can, which serves most lists.
const SHALLOW: usize = 2;
/// Digits are added until the gap between two neighbours spans this many whole bytes, so that a
/// position grows again only after at least 128 more inserts.
const SPARE_BYTES: usize = 16;

/// Returns the position of an element pushed at `end`, past `outermost` if the list has one.
#[inline]
pub fn pushed(end: End, outermost: Option<&[u8]>, label: impl Into<Label>) -> Position {
    let label = label.into();
    let top = top(end, label);
    match outermost {
        // Only a clock that was set back gives a label that is not beyond all those seen.
        Some(outermost) if !lies_toward(end, &top, outermost) => {
            beside(outermost, end, None, label)
        }
        _ => top,
    }
}

/// Returns a position between `pivot` and its `neighbour` on that `side`.
pub fn beside(
    pivot: &[u8],
    side: End,
    neighbour: Option<&[u8]>,
    label: impl Into<Label>,
) -> Position {
    let (gap, label) = (Gap { pivot, side, neighbour }, label.into());
    gap.child_of_ancestor(SHALLOW, label).unwrap_or_else(|| {
        let (middle, depth) = (gap.middle(), gap.depth().max(SHALLOW));
        let short = child(&middle[..middle.len().min((depth - 1) * COMPONENT)], side, label);
        // Labels leave no room between them, so they serve only once the digits are used up. A run
        // of inserts in one direction then stays at its length for good.
        (gap.holds(&short).then_some(short))
            .or_else(|| gap.child_of_ancestor(depth - 1, label))
            .unwrap_or_else(|| child(&middle, side, label))
    })
}

/// The room between an element and the next one on one side.
pub(super) struct Gap<'a> {
    pub pivot: &'a [u8],
    pub side: End,
    pub neighbour: Option<&'a [u8]>,
}

impl Gap<'_> {
    /// Returns the shortest position here whose path, of at most `deepest` components, starts the
    /// pivot or the neighbour.
    pub fn child_of_ancestor(&self, deepest: usize, label: Label) -> Option<Position> {
        let Self { pivot, side, neighbour } = *self;
        let common = pivot.iter().zip(neighbour.unwrap_or_default()).take_while(|(a, b)| a == b);
        ((common.count() / COMPONENT).max(1)..=deepest)
            .flat_map(|depth| [(depth, Some(pivot), side), (depth, neighbour, side.opposite())])
            .filter_map(|(depth, of, sign)| Some(child(of?.get(..depth * COMPONENT)?, sign, label)))
            .find(|position| self.holds(position))
    }

    /// Returns how many components the longer of the two has.
    pub fn depth(&self) -> usize {
        self.pivot.len().max(self.neighbour.map_or(0, <[u8]>::len)) / COMPONENT
    }

    fn holds(&self, position: &[u8]) -> bool {
        lies_toward(self.side, position, self.pivot)
            && self.neighbour.is_none_or(|far| lies_toward(self.side, far, position))
    }

    /// Returns the path halfway across, with [`SPARE_BYTES`] of room. It keeps the pivot's first
    /// component, so that no concurrent push comes between the two.
    fn middle(&self) -> Vec<u8> {
        let (first, width) = (&self.pivot[..COMPONENT], (self.depth() + 2) * COMPONENT);
        let padded = |bytes: &[u8], filler| {
            let mut digits = bytes.to_vec();
            digits.resize(width, filler);
            digits
        };
        let far = match self.neighbour.filter(|far| far.starts_with(first)) {
            Some(far) => padded(far, 0),
            None => padded(first, if self.side == End::Left { 0 } else { u8::MAX }),
        };
        let near = padded(self.pivot, 0);
        let (low, high) = if self.side == End::Left { (far, near) } else { (near, far) };
        let distance = subtract(&high, &low);
        let zeros = distance.iter().take_while(|&&digit| digit == 0).count();
        let mut middle = subtract(&high, &halve(&distance));
        middle.truncate((zeros + 1 + SPARE_BYTES).next_multiple_of(COMPONENT));
        middle
    }
}

/// Subtracts two big-endian numbers of the same length.
fn subtract(from: &[u8], amount: &[u8]) -> Vec<u8> {
    let (mut difference, mut borrow) = (from.to_vec(), 0);
    for (digit, &taken) in difference.iter_mut().zip(amount).rev() {
        let exact = i16::from(*digit) - i16::from(taken) - borrow;
        (*digit, borrow) = (exact as u8, i16::from(exact < 0));
    }
    difference
}

fn halve(number: &[u8]) -> Vec<u8> {
    let before = std::iter::once(&0).chain(number);
    number.iter().zip(before).map(|(digit, before)| before << 7 | digit >> 1).collect()
}

/// Reads a position of one component.
#[inline]
pub fn as_push(name: &[u8]) -> Option<(End, Label)> {
    let (time, rest) = name.split_first_chunk()?;
    let (origin, rest) = rest.split_first_chunk()?;
    let (index, [MARKER]) = rest.split_first_chunk()? else { return None };
    let (end, flip) = if time[0] < 0x80 { (End::Left, u64::MAX) } else { (End::Right, 0) };
    let time = (u64::from_be_bytes(*time) ^ flip) & !SIGN;
    let origin = u64::from_be_bytes(*origin) ^ flip;
    Some((end, Label { time, origin, index: u32::from_be_bytes(*index) ^ flip as u32 }))
}

pub(crate) fn is_well_formed(name: &[u8]) -> bool {
    name.len() > COMPONENT && name.len() % COMPONENT == 1 && name.last() == Some(&MARKER)
}

fn child(path: &[u8], sign: End, label: Label) -> Position {
    let mut position = top(sign, label);
    position.insert_from_slice(0, path);
    position
}

/// Returns a position of one component.
#[inline]
fn top(sign: End, label: Label) -> Position {
    let flip = if sign == End::Left { u64::MAX } else { 0 };
    let mut bytes = [MARKER; 24];
    bytes[..8].copy_from_slice(&((label.time | SIGN) ^ flip).to_be_bytes());
    bytes[8..16].copy_from_slice(&(label.origin ^ flip).to_be_bytes());
    bytes[16..20].copy_from_slice(&(label.index ^ flip as u32).to_be_bytes());
    Position::from_buf_and_len(bytes, COMPONENT + 1)
}

#[inline]
fn lies_toward(end: End, position: &[u8], from: &[u8]) -> bool {
    let order = compare(position, from);
    if end == End::Left { order.is_lt() } else { order.is_gt() }
}
