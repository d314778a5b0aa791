//! The regular expressions of filters, with an estimate of what a search costs.

use regex_lite::{Regex, RegexBuilder};

/// A compiled pattern must fit one of these sizes.
const SIZES: [usize; 4] = [1 << 10, 1 << 12, 1 << 14, 1 << 16];
/// Each byte that is searched counts as one step for this much of the pattern.
const BYTES_PER_STEP: usize = 1 << 10;

pub struct Pattern {
    regex: Regex,
    size: usize,
}

impl Pattern {
    /// Returns `None` if the pattern is malformed or too large.
    pub fn new(source: &[u8]) -> Option<Self> {
        let source = str::from_utf8(source).ok()?;
        SIZES.into_iter().find_map(|size| {
            Some(Self { regex: RegexBuilder::new(source).size_limit(size).build().ok()?, size })
        })
    }

    /// Returns the most steps that [`new`](Self::new) takes.
    pub fn cost_of_new(source: &[u8]) -> usize {
        let may_multiply = source.contains(&b'{');
        64 + source.len() * SIZES.len() + if may_multiply { 2048 } else { 0 }
    }

    /// Returns the most steps that [`is_in`](Self::is_in) takes.
    pub fn cost_of_search(&self, text: &[u8]) -> usize {
        (1 + text.len()) * (self.size / BYTES_PER_STEP)
    }

    pub fn is_in(&self, text: &[u8]) -> bool {
        str::from_utf8(text).is_ok_and(|text| self.regex.is_match(text))
    }
}
