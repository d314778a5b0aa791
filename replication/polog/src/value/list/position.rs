//! The names of list elements, whose bytes sort in list order.
//!
//! A position is a path in a tree. Each component is a stamp, which makes it unique, with a sign:
//! minus goes before the parent and plus after it. A later stamp lies further out, so a push needs
//! one component, and concurrent pushes fall into stamp order. A closing marker sorts between the
//! two signs. Nothing refers to a parent but by its bytes, so a removed element leaves no trace.

use causeway_trcb::{OriginId, Time};

use super::End;
use crate::Stamp;
use crate::value::ranked::{Name, compare};

pub type Position = Name;

/// A time, an origin and an index. The top bit is the sign, and minus complements all the rest.
const COMPONENT: usize = 20;
const SIGN: u64 = 1 << 63;
const MARKER: u8 = 0x80;

/// The position of an element pushed at `end`, past `outermost` if the list has one.
#[inline]
pub fn pushed(end: End, outermost: Option<&[u8]>, stamp: Stamp) -> Position {
    let top = top(end, stamp);
    match outermost {
        // Only a clock that lost its memory gives a stamp that is not beyond all seen.
        Some(outermost) if !lies_toward(end, &top, outermost) => {
            beside(outermost, end, None, stamp)
        }
        _ => top,
    }
}

/// The shortest position between `pivot` and its `neighbour` on that `side`.
pub fn beside(pivot: &[u8], side: End, neighbour: Option<&[u8]>, stamp: Stamp) -> Position {
    let fits = |new: &Position| {
        lies_toward(side, new, pivot) && neighbour.is_none_or(|far| lies_toward(side, far, new))
    };
    let common = pivot.iter().zip(neighbour.unwrap_or_default()).take_while(|(a, b)| a == b);
    let shallowest = (common.count() / COMPONENT).max(1);
    let deepest = pivot.len().max(neighbour.map_or(0, <[u8]>::len)) / COMPONENT;
    (shallowest..=deepest)
        .flat_map(|depth| [(depth, Some(pivot), side), (depth, neighbour, side.opposite())])
        .filter_map(|(depth, of, sign)| Some(child(of?.get(..depth * COMPONENT)?, sign, stamp)))
        .find(fits)
        .expect("one of two positions is no ancestor of the other, and its child fits")
}

/// What a position keeps of a stamp.
pub(crate) type PushKey = (Time, OriginId, u32);

#[inline]
pub(crate) fn push_key(stamp: Stamp) -> PushKey {
    (stamp.time, stamp.dot.origin, stamp.index)
}

/// Reads a position of one component.
#[inline]
pub(crate) fn as_push(name: &[u8]) -> Option<(End, PushKey)> {
    let (time, rest) = name.split_first_chunk()?;
    let (origin, rest) = rest.split_first_chunk()?;
    let (index, [MARKER]) = rest.split_first_chunk()? else { return None };
    let (end, flip) = if time[0] < 0x80 { (End::Left, u64::MAX) } else { (End::Right, 0) };
    let time = Time((u64::from_be_bytes(*time) ^ flip) & !SIGN);
    let origin = OriginId(u64::from_be_bytes(*origin) ^ flip);
    Some((end, (time, origin, u32::from_be_bytes(*index) ^ flip as u32)))
}

pub(super) fn is_well_formed(name: &[u8]) -> bool {
    name.len() > COMPONENT && name.len() % COMPONENT == 1 && name.last() == Some(&MARKER)
}

fn child(path: &[u8], sign: End, stamp: Stamp) -> Position {
    let mut position = top(sign, stamp);
    position.insert_from_slice(0, path);
    position
}

/// A position of one component.
#[inline]
fn top(sign: End, stamp: Stamp) -> Position {
    let flip = if sign == End::Left { u64::MAX } else { 0 };
    let mut bytes = [MARKER; 24];
    bytes[..8].copy_from_slice(&((stamp.time.0 | SIGN) ^ flip).to_be_bytes());
    bytes[8..16].copy_from_slice(&(stamp.dot.origin.0 ^ flip).to_be_bytes());
    bytes[16..20].copy_from_slice(&(stamp.index ^ flip as u32).to_be_bytes());
    Position::from_buf_and_len(bytes, COMPONENT + 1)
}

#[inline]
fn lies_toward(end: End, position: &[u8], from: &[u8]) -> bool {
    let order = compare(position, from);
    if end == End::Left { order.is_lt() } else { order.is_gt() }
}
