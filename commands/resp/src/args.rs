//! A cursor over the words of a request.

use causeway_store::number;

use crate::{Error, Result};

/// A handler gets the cursor placed after the command's name, with the arity already checked.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    words: &'a [&'a [u8]],
    at: usize,
}

impl<'a> Args<'a> {
    /// `skip` counts the words that name the command.
    #[inline]
    pub fn new(words: &'a [&'a [u8]], skip: usize) -> Self {
        Self { words, at: skip.min(words.len()) }
    }

    /// Returns the whole request, its name included.
    pub fn request(&self) -> &'a [&'a [u8]] {
        self.words
    }

    pub fn len(&self) -> usize {
        self.words.len() - self.at
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn peek(&self) -> Option<&'a [u8]> {
        self.words.get(self.at).copied()
    }

    #[inline]
    pub fn optional(&mut self) -> Option<&'a [u8]> {
        self.peek().inspect(|_| self.at += 1)
    }

    #[inline]
    pub fn word(&mut self) -> Result<&'a [u8]> {
        self.optional().ok_or(Error::SYNTAX)
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [&'a [u8]]> {
        let words = self.words[self.at..].get(..count).ok_or(Error::SYNTAX)?;
        self.at += count;
        Ok(words)
    }

    pub fn rest(&mut self) -> &'a [&'a [u8]] {
        &self.words[std::mem::replace(&mut self.at, self.words.len())..]
    }

    /// Returns the remaining words two by two, or the arity error if one is left over.
    pub fn pairs(&mut self) -> Result<&'a [[&'a [u8]; 2]]> {
        match self.rest().as_chunks() {
            (pairs, []) => Ok(pairs),
            _ => Err(Error::arity(&self.name())),
        }
    }

    /// Consumes the next word if it is `keyword`, in any letter case.
    pub fn flag(&mut self, keyword: &str) -> bool {
        let found = self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        self.at += usize::from(found);
        found
    }

    /// Consumes the next word if it is one of `choices`.
    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(keyword, _)| self.flag(keyword)).map(|&(_, choice)| choice)
    }

    pub fn integer(&mut self) -> Result<i64> {
        number::parse_integer(self.word()?).ok_or(Error::NOT_INTEGER)
    }

    /// Consumes an integer of at least `least`. Anything else gives `error`.
    pub fn count(&mut self, least: usize, error: Error) -> Result<usize> {
        let count = number::parse_integer(self.word()?).and_then(|n| usize::try_from(n).ok());
        count.filter(|&count| count >= least).ok_or(error)
    }

    pub fn double(&mut self) -> Result<f64> {
        number::parse_double(self.word()?).ok_or(Error::NOT_FLOAT)
    }

    /// Fails with a syntax error if words remain.
    pub fn end(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }

    /// Returns the command's name, as error texts spell it.
    pub fn name(&self) -> String {
        String::from_utf8_lossy(self.words.first().copied().unwrap_or_default()).to_lowercase()
    }
}
