//! What a node's cell holds: its rank, its label if it has one, and its text. These bytes are a
//! stored format.

use smallvec::SmallVec;

use super::name::{LABEL, Label, take_label};
use super::{Child, Node, Step, text};
use crate::Cell;
use crate::collections::ranked::{put_varint, take_varint};

#[derive(Clone, Copy, Debug)]
pub struct Content<'a> {
    /// The root and the elements of arrays have rank zero.
    pub rank: u64,
    pub label: Label,
    /// A container is written with all that it holds, and read as its opening bracket alone.
    pub text: &'a [u8],
}

impl<'a> Content<'a> {
    #[inline]
    pub fn parse(mut content: &'a [u8]) -> Option<Self> {
        let (rank, label) = (take_varint(&mut content)?, take_label(&mut content));
        Some(Self { rank, label, text: content })
    }

    #[inline]
    pub fn to_bytes(self) -> SmallVec<[u8; 64]> {
        let mut bytes = SmallVec::with_capacity(self.text.len() + 20);
        put_varint(&mut bytes, self.rank);
        if self.label != 0 {
            bytes.push(LABEL);
            bytes.extend_from_slice(&self.label.to_be_bytes());
        }
        bytes.extend_from_slice(self.text);
        bytes
    }

    #[inline]
    pub fn is_container(self) -> bool {
        text::is_container(self.text)
    }

    /// Visits the cells that are set when the node of this name is set to this content.
    pub fn for_each_cell(self, name: &[u8], visit: &mut dyn FnMut(Cell, &[u8])) {
        let Self { rank, label, text } = self;
        let child = Child { step: Step::default(), rank, label, node: Node::Text(text) };
        child.for_each_cell(&mut name.into(), visit);
    }

    /// A container's text is checked when it is loaded.
    pub(super) fn is_well_formed(self) -> bool {
        self.is_container()
            || self.label == 0 && text::value_len(self.text) == Some(self.text.len())
    }
}
