//! The elements that SORT reads, borrowed from the keyspace.

use std::borrow::Cow;

use causeway_resp::{Error, Result};
use causeway_store::keyspace::Entry;
use causeway_store::value::{List, Set, SortedSet, Value};

use crate::View;

pub type Iter<'a> = Box<dyn Iterator<Item = &'a [u8]> + 'a>;

pub enum Elements<'a> {
    None,
    List(&'a List),
    SortedSet(&'a SortedSet),
    /// A small set of integers holds no digits to borrow, so those are spelled out beside it.
    Set(&'a Set, Vec<Vec<u8>>),
}

impl<'a> Elements<'a> {
    pub fn of(view: View<'a>, key: &[u8]) -> Result<Self> {
        Ok(match view.entry(key).map(Entry::value) {
            None => Self::None,
            Some(Value::List(list)) => Self::List(list),
            Some(Value::SortedSet(set)) => Self::SortedSet(set),
            Some(Value::Set(set)) => {
                let spelled = set.iter().take_while(|member| matches!(member, Cow::Owned(_)));
                Self::Set(set, spelled.map(Cow::into_owned).collect())
            }
            Some(_) => return Err(Error::WRONG_TYPE),
        })
    }

    pub fn is_set(&self) -> bool {
        matches!(self, Self::Set(..))
    }

    pub fn len(&self) -> usize {
        match self {
            Self::None => 0,
            Self::List(list) => list.len(),
            Self::SortedSet(set) => set.len(),
            Self::Set(set, _) => set.len(),
        }
    }

    pub fn iter(&self) -> Iter<'_> {
        match self {
            Self::None => Box::new(std::iter::empty()),
            Self::List(list) => Box::new(list.iter()),
            Self::SortedSet(set) => Box::new(set.iter().map(|(member, _)| member)),
            Self::Set(set, spelled) => {
                let stored = set.iter().filter_map(|member| match member {
                    Cow::Borrowed(member) => Some(member),
                    Cow::Owned(_) => None,
                });
                Box::new(spelled.iter().map(Vec::as_slice).chain(stored))
            }
        }
    }
}
