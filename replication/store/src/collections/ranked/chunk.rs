//! A leaf of named contents. Each record holds a [`Step`] from the name before, then its content.

use std::cmp::Ordering;
use std::ops::Range;

use super::step::{Head, Step};
use super::{Leaf, Name, Records, compare};

/// A search spells out only the names that its strides land on.
const STRIDE: usize = if cfg!(test) { 2 } else { 6 };

#[derive(Clone, Default)]
pub struct Chunk(Records);

/// A place between two records, and the name of the one before it.
struct Cursor<'a> {
    rest: &'a [u8],
    name: Name,
}

/// The place and name of the record that was last set. It is valid until anything else changes the
/// chunk.
#[derive(Clone)]
pub struct LastSet {
    name: Name,
    offset: usize,
}

/// The first record whose name is not below one that was sought.
struct Found {
    name: Name,
    head: Range<usize>,
    content_len: usize,
}

impl Chunk {
    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        if let Some(found) = self.find_among_literals(name) {
            return found.map(|(_, content)| &self.0.bytes()[content]);
        }
        let found = self.seek(name).1.filter(|found| found.name[..] == *name)?;
        Some(&self.0.bytes()[found.head.end..][..found.content_len])
    }

    /// Returns the number of leading names that are `below`.
    pub fn count_while(&self, below: impl Fn(&[u8]) -> bool) -> usize {
        let mut cursor = self.cursor();
        std::iter::from_fn(|| cursor.advance().filter(|_| below(&cursor.name))).count()
    }

    pub fn item(&self, at: usize) -> Option<(Name, &[u8])> {
        if at == 0 {
            return self.first().map(|(name, _, content)| (Name::from_slice(name), content));
        }
        let mut cursor = self.cursor_after(at);
        cursor.advance().map(|content| (cursor.name, content))
    }

    pub fn items(&self, skip: usize) -> impl Iterator<Item = (Name, &[u8])> {
        let mut cursor = self.cursor_after(skip);
        std::iter::from_fn(move || {
            cursor.advance().map(|content| (Name::from_slice(&cursor.name), content))
        })
    }

    pub fn contents(&self, skip: usize) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.0.bytes();
        std::iter::from_fn(move || Some(Step::take(&mut rest)?.1)).skip(skip)
    }

    #[inline]
    pub fn first_name(&self) -> Option<&[u8]> {
        self.first().map(|(name, ..)| name)
    }

    /// Returns the content of the last record, for a caller who knows its length.
    pub fn last_content(&self, len: usize) -> &[u8] {
        let bytes = self.0.bytes();
        &bytes[bytes.len() - len..]
    }

    /// Adds a name below all that are here.
    #[inline]
    pub fn push_front(&mut self, name: &[u8], content: &[u8]) {
        let Some((first, head_len, its_content)) = self.first() else {
            return self.push(&[], name, content);
        };
        let new = Step::Literal { shared: 0, rest: name }.head(content.len());
        self.0.splice(0..head_len, &[&new, content, &head(name, first, its_content.len())]);
        self.0.count += 1;
    }

    /// Adds a name beyond `last`, which is the last one here.
    #[inline]
    pub fn push(&mut self, last: &[u8], name: &[u8], content: &[u8]) {
        self.0.extend(1, &[&head(last, name, content.len()), content]);
    }

    /// Drops the last record. Returns the name and the content's length of the one before it.
    pub fn pop(&mut self) -> Option<(Name, usize)> {
        let mut cursor = self.cursor_after(self.len().saturating_sub(2));
        let content_len = (self.len() > 1).then(|| cursor.advance()).flatten().map(<[u8]>::len);
        let (cut, name) = (self.offset(&cursor), cursor.name);
        self.0.splice(cut..self.0.bytes().len(), &[]);
        self.0.count -= 1;
        content_len.map(|len| (name, len))
    }

    /// Returns whether the name was there, and where its record now is.
    pub fn set(&mut self, name: &[u8], content: &[u8]) -> (bool, LastSet) {
        if let Some(Some((offset, old))) = self.find_among_literals(name)
            && old.len() == content.len()
        {
            self.0.splice(old, &[content]);
            return (true, LastSet { name: Name::from_slice(name), offset });
        }
        let (before, found) = self.seek(name);
        let head = head(&before, name, content.len());
        let offset = found.as_ref().map_or(self.0.bytes().len(), |found| found.head.start);
        let existed = found.as_ref().is_some_and(|found| compare(&found.name, name).is_eq());
        match found {
            None => self.0.splice(offset..offset, &[&head, content]),
            Some(old) if existed => {
                self.0.splice(offset..old.head.end + old.content_len, &[&head, content]);
            }
            Some(next) => {
                let next_head = self::head(name, &next.name, next.content_len);
                self.0.splice(next.head, &[&head, content, &next_head]);
            }
        }
        self.0.count += u16::from(!existed);
        (existed, LastSet { name: Name::from_slice(name), offset })
    }

    /// Adds a name next to the one that was set last, and updates `last_set`. It does so only if no
    /// search is needed to see that the name belongs there: the two agree on the byte that tells
    /// the last name from its neighbour.
    #[inline]
    pub fn insert_beside(&mut self, last_set: &mut LastSet, name: &[u8], content: &[u8]) -> bool {
        let agrees = |at: usize| {
            let starts = name.get(..=at).zip(last_set.name.get(..=at));
            starts.is_some_and(|(one, other)| compare(one, other).is_eq())
        };
        let mut rest = &self.0.bytes()[last_set.offset..];
        let Some((step, its_content)) = Step::take(&mut rest) else { return false };
        let end = self.0.bytes().len() - rest.len();
        match (compare(name, &last_set.name), step) {
            (Ordering::Less, Step::Literal { shared, .. }) if agrees(shared) => {
                let new = Step::Literal { shared, rest: &name[shared..] }.head(content.len());
                let its_head = head(name, &last_set.name, its_content.len());
                self.0
                    .splice(last_set.offset..end - its_content.len(), &[&new, content, &its_head]);
            }
            (Ordering::Greater, _) => {
                match Step::take(&mut rest) {
                    Some((Step::Literal { shared, .. }, _)) if agrees(shared) => {}
                    Some(_) => return false,
                    None => {}
                }
                self.0.splice(end..end, &[&head(&last_set.name, name, content.len()), content]);
                last_set.offset = end;
            }
            _ => return false,
        }
        self.0.count += 1;
        last_set.name = Name::from_slice(name);
        true
    }

    /// Returns whether the name was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let (before, found) = self.seek(name);
        let Some(old) = found.filter(|old| old.name[..] == *name) else { return false };
        let rest = &self.0.bytes()[old.head.end + old.content_len..];
        let mut cursor = Cursor { rest, name: old.name };
        let next_len = cursor.advance().map(<[u8]>::len);
        let next_head = next_len.map(|len| head(&before, &cursor.name, len)).unwrap_or_default();
        let end = self.offset(&cursor) - next_len.unwrap_or(0);
        self.0.splice(old.head.start..end, &[&next_head]);
        self.0.count -= 1;
        true
    }

    /// The first record spells its name in full. Returns that, its head's length and its content.
    #[inline(always)]
    fn first(&self) -> Option<(&[u8], usize, &[u8])> {
        let mut rest = self.0.bytes();
        let (Step::Literal { rest: name, .. }, content) = Step::take(&mut rest)? else {
            return None;
        };
        Some((name, self.0.bytes().len() - rest.len() - content.len(), content))
    }

    /// Looks for a name without spelling any out, and gives up at a step that is no literal. Finds
    /// where its record starts, and where its content lies.
    #[inline]
    fn find_among_literals(&self, name: &[u8]) -> Option<Option<(usize, Range<usize>)>> {
        let (len, mut unread) = (self.0.bytes().len(), self.0.bytes());
        // The name before is lower than the one sought, and agrees with it on this many bytes.
        let mut agreed = 0;
        while !unread.is_empty() {
            let start = len - unread.len();
            let (Step::Literal { shared, rest }, content) = Step::take(&mut unread)? else {
                return None;
            };
            if shared > agreed {
                continue;
            }
            let more = rest.iter().zip(&name[shared..]).take_while(|(a, b)| a == b).count();
            agreed = shared + more;
            let end = len - unread.len();
            match rest.get(more).cmp(&name.get(agreed)) {
                Ordering::Less => {}
                Ordering::Equal => return Some(Some((start, end - content.len()..end))),
                Ordering::Greater => break,
            }
        }
        Some(None)
    }

    /// Returns the last name below `name`, and the record after it.
    fn seek(&self, name: &[u8]) -> (Name, Option<Found>) {
        let mut cursor = self.approach(name);
        let mut before = Name::from_slice(&cursor.name);
        loop {
            let start = self.offset(&cursor);
            let Some((step, content)) = Step::take(&mut cursor.rest) else { return (before, None) };
            step.apply(&mut cursor.name);
            if compare(&cursor.name, name).is_ge() {
                let head = start..self.offset(&cursor) - content.len();
                return (
                    before,
                    Some(Found { name: cursor.name, head, content_len: content.len() }),
                );
            }
            step.apply(&mut before);
        }
    }

    /// Returns a place at most a stride before `name`.
    #[inline]
    fn approach(&self, name: &[u8]) -> Cursor<'_> {
        let mut below = self.cursor();
        if self.first_name().is_none_or(|first| compare(first, name).is_ge()) {
            return below;
        }
        below.advance();
        let mut left = self.len() - 1;
        // Among elements that one command made, the index says how far to go.
        if left > STRIDE
            && let Some(Step::Index(distance)) = Step::between_positions(&below.name, name)
        {
            let passed = Step::pass_run(&mut below.rest, distance as usize - 1);
            Step::Index(passed as u32).apply(&mut below.name);
            left = if passed + 1 == distance as usize { 0 } else { left - passed };
        }
        while left > 1 {
            // The last stride ends before the last record, which is the likeliest to be sought.
            let count = STRIDE.min(left - 1);
            let mut ahead = Cursor { rest: below.rest, name: Name::from_slice(&below.name) };
            ahead.skip(count);
            if compare(&ahead.name, name).is_ge() {
                break;
            }
            (below, left) = (ahead, left - count);
        }
        below
    }

    fn cursor(&self) -> Cursor<'_> {
        Cursor { rest: self.0.bytes(), name: Name::new() }
    }

    fn cursor_after(&self, count: usize) -> Cursor<'_> {
        let mut cursor = self.cursor();
        cursor.skip(count);
        cursor
    }

    fn offset(&self, cursor: &Cursor) -> usize {
        self.0.bytes().len() - cursor.rest.len()
    }
}

impl Leaf for Chunk {
    type Bound = Name;

    const MAX_LEN: usize = if cfg!(test) { 6 } else { 32 };
    const MAX_ROOT_LEN: usize = 4 * Self::MAX_LEN;

    fn records(&self) -> &Records {
        &self.0
    }

    fn records_mut(&mut self) -> &mut Records {
        &mut self.0
    }

    fn bound(&self) -> Name {
        self.item(0).unwrap_or_default().0
    }

    fn split_off(&mut self, len: usize) -> Self {
        let mut cursor = self.cursor_after(len);
        let cut = self.offset(&cursor);
        let content_len = cursor.advance().map_or(0, <[u8]>::len);
        let resume = self.offset(&cursor) - content_len;
        let head = head(&[], &cursor.name, content_len);
        Self(self.0.split_off(len, cut, &head, resume))
    }

    fn append(&mut self, later: &Self) {
        let mut first = later.cursor();
        let content = first.advance().unwrap_or_default();
        let head = head(&self.cursor_after(self.len()).name, &first.name, content.len());
        self.0.extend(later.0.count, &[&head, content, first.rest]);
    }

    /// Leaves out the first name, so that long names with a common prefix still share a chunk.
    fn weight(&self) -> usize {
        self.0.bytes().len() - self.first().map_or(0, |(_, head_len, _)| head_len)
    }
}

impl<'a> Cursor<'a> {
    /// Joins the steps that it can, which is much quicker than spelling out each name.
    #[inline]
    fn skip(&mut self, count: usize) {
        let (mut rest, mut left) = (self.rest, count);
        let mut steps = std::iter::from_fn(|| {
            let (step, taken) = (left > 0).then(|| Step::take_several(&mut rest, left))??;
            left -= taken;
            Some(step)
        });
        let Some(mut owed) = steps.next() else { return };
        for step in steps {
            owed = owed.join(step).unwrap_or_else(|| {
                owed.apply(&mut self.name);
                step
            });
        }
        owed.apply(&mut self.name);
        self.rest = rest;
    }

    /// Passes the next record and returns its content.
    #[inline]
    fn advance(&mut self) -> Option<&'a [u8]> {
        let (step, content) = Step::take(&mut self.rest)?;
        step.apply(&mut self.name);
        Some(content)
    }
}

#[inline(always)]
fn head(before: &[u8], name: &[u8], content_len: usize) -> Head {
    Step::between(before, name).head(content_len)
}
