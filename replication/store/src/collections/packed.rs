//! A short sequence of byte strings in one allocation of exactly their size.

use std::ops::Range;

/// The item count comes first, unless there are no items.
const HEADER: usize = size_of::<u16>();
/// This byte, in place of a one-byte length, says that the length is in the next four bytes.
const LONG: u8 = u8::MAX;

/// Small collections keep their elements in one of these. Every access walks from the front.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Packed(Box<[u8]>);

impl Packed {
    pub fn len(&self) -> usize {
        self.0.first_chunk().map_or(0, |count| u16::from_le_bytes(*count).into())
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn iter(&self) -> Items<'_> {
        Items { bytes: self.0.get(HEADER..).unwrap_or_default(), len: self.len() }
    }

    /// Returns the items two by two.
    #[inline]
    pub fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
        let mut items = self.iter();
        std::iter::from_fn(move || items.next().zip(items.next()))
    }

    /// Looks at every `stride`th item. Returns the place of `wanted`, and the items after it.
    #[inline]
    pub fn find(&self, wanted: &[u8], stride: usize) -> Option<(usize, Items<'_>)> {
        let mut items = self.iter();
        loop {
            let held = items.next()?;
            // Items tend to differ at the end, and one byte is compared without a call.
            if held.len() == wanted.len() && held.last() == wanted.last() && held == wanted {
                return Some((self.len() - items.len - 1, items));
            }
            for _ in 1..stride {
                items.next();
            }
        }
    }

    /// Replaces the second item of the pair that starts with `first`. Returns whether there is one.
    pub fn replace_second(&mut self, first: &[u8], second: &[u8]) -> bool {
        let Some((_, mut items)) = self.find(first, 2) else { return false };
        let start = self.0.len() - items.bytes.len();
        let old_len = items.next().map(<[u8]>::len);
        let end = self.0.len() - items.bytes.len();
        if old_len == Some(second.len()) {
            self.0[end - second.len()..end].copy_from_slice(second);
        } else {
            self.splice_bytes(start..end, 1, &[second]);
        }
        true
    }

    pub fn push(&mut self, items: &[&[u8]]) {
        let end = self.0.len().max(HEADER);
        self.splice_bytes(end..end, 0, items);
    }

    /// Replaces the items in `range`, which inserts if it is empty and removes if `items` is.
    pub fn splice(&mut self, range: Range<usize>, items: &[&[u8]]) {
        let (mut walk, total) = (self.iter(), self.0.len().max(HEADER));
        walk.by_ref().take(range.start).for_each(drop);
        let start = total - walk.bytes.len();
        let removed = walk.by_ref().take(range.len()).count();
        self.splice_bytes(start..total - walk.bytes.len(), removed, items);
    }

    fn splice_bytes(&mut self, old: Range<usize>, removed: usize, items: &[&[u8]]) {
        let count = self.len() - removed + items.len();
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        if count == 0 {
            return;
        }
        let added: usize = items.iter().map(|item| encoded_len(item)).sum();
        let old_total = bytes.len().max(HEADER);
        let total = old_total - old.len() + added;
        if total > bytes.len() {
            bytes.reserve_exact(total - bytes.len());
            bytes.resize(total, 0);
        }
        if added != old.len() {
            bytes.copy_within(old.end..old_total, old.start + added);
        }
        bytes.truncate(total);
        let count = u16::try_from(count).expect("only small collections are packed");
        bytes[..HEADER].copy_from_slice(&count.to_le_bytes());
        let mut at = old.start;
        for item in items {
            let end = at + encoded_len(item);
            encode(item, &mut bytes[at..end]);
            at = end;
        }
        self.0 = bytes.into_boxed_slice();
    }
}

fn encoded_len(item: &[u8]) -> usize {
    item.len() + if item.len() < usize::from(LONG) { 1 } else { 5 }
}

fn encode(item: &[u8], out: &mut [u8]) {
    let (prefix, content) = out.split_at_mut(out.len() - item.len());
    prefix[0] = item.len().min(LONG.into()) as u8;
    if prefix[0] == LONG {
        prefix[1..].copy_from_slice(&(item.len() as u32).to_le_bytes());
    }
    content.copy_from_slice(item);
}

#[derive(Clone)]
pub struct Items<'a> {
    bytes: &'a [u8],
    len: usize,
}

impl<'a> Iterator for Items<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (len, rest) = match self.bytes.split_first()? {
            (&LONG, rest) => {
                let (len, rest) = rest.split_first_chunk()?;
                (u32::from_le_bytes(*len) as usize, rest)
            }
            (&len, rest) => (usize::from(len), rest),
        };
        let (item, rest) = rest.split_at_checked(len)?;
        (self.bytes, self.len) = (rest, self.len - 1);
        Some(item)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Items<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splices_as_a_vector_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut packed, mut model) = (Packed::default(), Vec::<Vec<u8>>::new());
        for _ in 0..2000 {
            let item = |_| vec![random.u8(..); [0, 3, 254, 255, 300][random.usize(..5)]];
            let items: Vec<Vec<u8>> = (0..model.len() % 3 + 1).map(item).collect();
            let items: Vec<&[u8]> =
                items.iter().skip(random.usize(..2)).map(|it| &it[..]).collect();
            let start = random.usize(..=model.len());
            let range = start..random.usize(start..=model.len());
            if start == model.len() {
                packed.push(&items);
            } else {
                packed.splice(range.clone(), &items);
            }
            model.splice(range, items.iter().map(|item| item.to_vec()));
            assert_eq!(packed.iter().collect::<Vec<_>>(), model);
            assert_eq!((packed.len(), packed.is_empty()), (model.len(), model.is_empty()));
        }
    }
}
