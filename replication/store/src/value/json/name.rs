//! The names of a document's nodes. These bytes are a stored format.
//!
//! A name is the document's label, and then a step for each level. A step that enters a labelled
//! container is followed by that label. So a name starts with the names of all the nodes above it.

use std::ops::Deref;

use smallvec::SmallVec;

use crate::collections::ranked::{Name, put_varint, take_varint};
use crate::value::list::{End, Position, position};

/// A label tells apart the containers that writes have put in one place. Zero stands for none.
pub type Label = u64;

const FIELD: u8 = 0;
pub(super) const LABEL: u8 = 1;
/// The step is to an element that came with its array, and gives its index at that time.
const ORIGINAL: u8 = 2;
const POSITION: u8 = 3;

/// The way from a container to one of its children.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Step {
    pub is_field: bool,
    /// This is an element's position, or a field's key as JSON spells it, without the quotes.
    pub name: Name,
}

impl Step {
    #[inline]
    pub fn field(key: &[u8]) -> Self {
        Self { is_field: true, name: Name::from_slice(key) }
    }

    #[inline]
    pub fn element(position: Position) -> Self {
        Self { is_field: false, name: position }
    }

    /// Returns the step to an element that came with its array. No push has the time zero.
    #[inline]
    pub(super) fn original(index: u32) -> Self {
        let label = position::Label { time: 0, origin: 0, index };
        Self::element(position::pushed(End::Right, None, label))
    }

    #[inline]
    pub(super) fn original_index(&self) -> Option<u32> {
        let (end, label) = position::as_push(&self.name).filter(|_| !self.is_field)?;
        (end == End::Right && label.time == 0 && label.origin == 0).then_some(label.index)
    }

    /// Reads a step off the front of `steps`.
    #[inline]
    pub(super) fn take(steps: &mut &[u8]) -> Option<Self> {
        let (kind, number) = (*steps.split_off_first()?, take_varint(steps)?);
        if kind == ORIGINAL {
            return number.try_into().ok().map(Self::original);
        }
        let name = steps.split_off(..usize::try_from(number).ok()?)?;
        match kind {
            FIELD => Some(Self::field(name)),
            POSITION if position::is_well_formed(name) => Some(Self::element(name.into())),
            _ => None,
        }
    }
}

/// Reads a label off the front of `bytes`, if one is there.
#[inline]
pub(super) fn take_label(bytes: &mut &[u8]) -> Label {
    let Some(([LABEL, label @ ..], rest)) = bytes.split_first_chunk::<9>() else { return 0 };
    *bytes = rest;
    Label::from_be_bytes(*label)
}

/// Returns the name of the labelled container with which the node of this name may have been made.
/// Returns `None` if there is none below the root, or if the node can only have been added later.
pub fn made_with(name: &[u8]) -> Option<&[u8]> {
    let (mut steps, mut container) = (name.get(size_of::<Label>()..)?, None);
    while let Some(step) = Step::take(&mut steps) {
        let reached = &name[..name.len() - steps.len()];
        if take_label(&mut steps) != 0 {
            container = Some(reached);
        } else if !step.is_field && step.original_index().is_none() {
            container = None;
        }
    }
    container
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CellName(SmallVec<[u8; 48]>);

impl CellName {
    #[inline]
    pub(super) fn root(label: Label) -> Self {
        Self(SmallVec::from_slice(&label.to_be_bytes()))
    }

    /// Goes from a container with this label to one of its children.
    #[inline]
    pub fn push(&mut self, label: Label, step: &Step) {
        if label != 0 {
            self.0.push(LABEL);
            self.0.extend_from_slice(&label.to_be_bytes());
        }
        if let Some(index) = step.original_index() {
            self.0.push(ORIGINAL);
            return put_varint(&mut self.0, index.into());
        }
        self.0.push(if step.is_field { FIELD } else { POSITION });
        put_varint(&mut self.0, step.name.len() as u64);
        self.0.extend_from_slice(&step.name);
    }

    /// Returns the name that [`push`](Self::push) would give.
    pub fn child(&self, label: Label, step: &Step) -> Self {
        let mut name = Self::from(&self[..]);
        name.push(label, step);
        name
    }

    /// Goes back to the name that had this length.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }
}

impl From<&[u8]> for CellName {
    #[inline]
    fn from(name: &[u8]) -> Self {
        Self(SmallVec::from_slice(name))
    }
}

impl Deref for CellName {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for CellName {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
