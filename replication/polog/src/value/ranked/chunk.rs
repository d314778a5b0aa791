//! A leaf of named contents. Each record holds a [`Step`] from the name before, then its content.

use std::ops::Range;

use super::step::{Head, Step};
use super::{Leaf, Name, Records, compare};

/// A search looks at this many records before it tries the last.
const FRONT: usize = 2;

#[derive(Clone, Default)]
pub struct Chunk(Records);

/// A place between two records, and the name of the one before it.
struct Cursor<'a> {
    rest: &'a [u8],
    name: Name,
}

/// The first record whose name is not below one that was sought.
struct Found {
    name: Name,
    head: Range<usize>,
    content_len: usize,
}

impl Chunk {
    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        let found = self.seek(name).1.filter(|found| found.name[..] == *name)?;
        Some(&self.0.bytes()[found.head.end..][..found.content_len])
    }

    /// The number of leading names that are `below`.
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

    /// Adds a name beyond `last`, which is the last one here.
    pub fn push(&mut self, last: &[u8], name: &[u8], content: &[u8]) {
        self.0.extend(1, &[&head(last, name, content.len()), content]);
    }

    /// Returns whether the name was there.
    pub fn set(&mut self, name: &[u8], content: &[u8]) -> bool {
        if let Some((first, head_len, its_content)) = self.first()
            && compare(name, first).is_lt()
        {
            let new = Step::Literal { shared: 0, rest: name }.head(content.len());
            self.0.splice(0..head_len, &[&new, content, &head(name, first, its_content.len())]);
            self.0.count += 1;
            return false;
        }
        let (before, found) = self.seek(name);
        let head = head(&before, name, content.len());
        match found {
            None => self.0.extend(1, &[&head, content]),
            Some(old) if old.name[..] == *name => {
                self.0.splice(old.head.start..old.head.end + old.content_len, &[&head, content]);
                return true;
            }
            Some(next) => {
                let next_head = self::head(name, &next.name, next.content_len);
                self.0.splice(next.head, &[&head, content, &next_head]);
                self.0.count += 1;
            }
        }
        false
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
    #[inline]
    fn first(&self) -> Option<(&[u8], usize, &[u8])> {
        let mut rest = self.0.bytes();
        let (Step::Literal { rest: name, .. }, content) = Step::take(&mut rest)? else {
            return None;
        };
        Some((name, self.0.bytes().len() - rest.len() - content.len(), content))
    }

    /// The last name below `name`, and the record after it. Tries both ends before the middle.
    fn seek(&self, name: &[u8]) -> (Name, Option<Found>) {
        let first = self.seek_from(self.cursor(), FRONT, name);
        if first.1.is_some() || self.len() <= FRONT {
            return first;
        }
        let late = self.cursor_after(self.len() - 1);
        self.seek_from(
            if compare(&late.name, name).is_lt() { late } else { self.cursor() },
            self.len(),
            name,
        )
    }

    /// Looks at no more than `count` records.
    fn seek_from(&self, mut cursor: Cursor, count: usize, name: &[u8]) -> (Name, Option<Found>) {
        let mut before = Name::from_slice(&cursor.name);
        for _ in 0..count {
            let start = self.offset(&cursor);
            let Some((step, content)) = Step::take(&mut cursor.rest) else { break };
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
        (before, None)
    }

    fn cursor(&self) -> Cursor<'_> {
        Cursor { rest: self.0.bytes(), name: Name::new() }
    }

    /// Joins the steps that it can, which is much quicker than spelling out each name.
    fn cursor_after(&self, count: usize) -> Cursor<'_> {
        let (mut rest, mut name) = (self.0.bytes(), Name::new());
        let mut owed = Step::Literal { shared: 0, rest: &[] };
        for _ in 0..count {
            let Some((step, _)) = Step::take(&mut rest) else { break };
            owed = owed.join(step).unwrap_or_else(|| {
                owed.apply(&mut name);
                step
            });
        }
        owed.apply(&mut name);
        Cursor { rest, name }
    }

    fn offset(&self, cursor: &Cursor) -> usize {
        self.0.bytes().len() - cursor.rest.len()
    }
}

impl Leaf for Chunk {
    type Bound = Name;

    const MAX_LEN: usize = if cfg!(test) { 6 } else { 32 };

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
    /// Passes the next record and returns its content.
    #[inline]
    fn advance(&mut self) -> Option<&'a [u8]> {
        let (step, content) = Step::take(&mut self.rest)?;
        step.apply(&mut self.name);
        Some(content)
    }
}

fn head(before: &[u8], name: &[u8], content_len: usize) -> Head {
    Step::between(before, name).head(content_len)
}
