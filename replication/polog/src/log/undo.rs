//! Takes an edit back, so that one that arrives late can be applied at its place in stamp order.

use causeway_store::Delta;
use causeway_store::number::parse_integer;
use smallvec::SmallVec;

use crate::Change;
use crate::record::{Splice, Undo};

impl Undo {
    /// Applies `delta`, and records how to undo it. Returns false, and changes nothing, if it
    /// fails.
    pub fn edit(&mut self, delta: Delta, content: &mut Vec<u8>, existed: bool) -> bool {
        Self::record(delta, content, existed).map(|undo| *self = undo).is_some()
    }

    fn record(delta: Delta, content: &mut Vec<u8>, existed: bool) -> Option<Undo> {
        if !existed {
            return delta.apply(content, false).then_some(Undo::Remove);
        }
        if let Delta::Add(by) = delta {
            return delta.apply(content, true).then_some(Undo::Subtract(by));
        }
        if let Some(trail) = delta.apply_with_trail(content) {
            return Some(match trail.0[..] {
                [] => Undo::Nothing,
                [word] => Undo::ShortTrail(word),
                _ => Undo::Trail(Box::new(trail)),
            });
        }
        let (old_len, footprint) = (content.len(), delta.footprint(content));
        let span = |len| footprint.clone().unwrap_or(0..len);
        let old = SmallVec::<[u8; 32]>::from_slice(&content[span(old_len)]);
        delta.apply(content, true).then_some(())?;
        let splice = Splice::between(&old, &content[span(content.len())]);
        let splice = Splice { offset: span(0).start + splice.offset, old_len, ..splice };
        let unchanged = splice.old.is_empty() && old_len == content.len();
        Some(if unchanged { Undo::Nothing } else { Undo::Splice(Box::new(splice)) })
    }

    /// Restores `content`, and clears `exists` if the cell was absent before. `change` is the edit,
    /// encoded.
    pub fn revert(self, change: &[u8], content: &mut Vec<u8>, exists: &mut bool) {
        let take_back = |content, trail: &[u64]| {
            if let Ok(Change::Edit(delta)) = postcard::from_bytes(change) {
                delta.take_back(content, trail);
            }
        };
        match self {
            Undo::Nothing => {}
            Undo::Remove => {
                content.clear();
                *exists = false;
            }
            Undo::Subtract(by) => {
                if let Some(sum) = parse_integer(content) {
                    *content = itoa::Buffer::new().format(sum.wrapping_sub(by)).into();
                }
            }
            Undo::Splice(splice) => {
                let end = splice.offset.saturating_add(splice.len).min(content.len());
                content.splice(splice.offset.min(end)..end, splice.old);
                content.truncate(splice.old_len);
            }
            Undo::ShortTrail(word) => take_back(content, &[word]),
            Undo::Trail(trail) => take_back(content, &trail.0),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Undo::Splice(splice) => size_of::<Splice>() + splice.old.len(),
            Undo::Trail(trail) => size_of_val(&**trail) + size_of_val(&trail.0[..]),
            _ => 0,
        }
    }
}

impl Splice {
    /// Keeps only the part of `old` between what it shares with `new` at either end.
    fn between(old: &[u8], new: &[u8]) -> Splice {
        let offset = old.iter().zip(new).take_while(|(a, b)| a == b).count();
        let tails = old[offset..].iter().rev().zip(new[offset..].iter().rev());
        let tail = tails.take_while(|(a, b)| a == b).count();
        Splice {
            offset,
            len: new.len() - tail - offset,
            old: old[offset..old.len() - tail].to_vec(),
            old_len: old.len(),
        }
    }
}
