//! A JSON document: a tree of cells, which is stored, sent and saved in far fewer pieces.
//!
//! The whole document is the one cell of [`Space::Document`], which is all that snapshots and
//! digests see. Each value in it can also be read and written as a cell of [`Space::Node`].
//!
//! - A node's [name](CellName) is its path: keys of fields, and list positions of elements.
//! - A write that makes a container gives it a [`Label`], which is part of the names below it. So a
//!   write into a container that has been replaced names no cell, and changes nothing.
//! - A field has a *rank*. Fields show in the order of their ranks, and then of their keys.
//!
//! What one write made needs none of these spelled out: its fields and elements are numbered from
//! zero, and its inner containers have no label. It stays compact text until it is large or an edit
//! needs more. Then the containers on the way are *opened*, which no reader can tell.

mod container;
mod content;
mod image;
mod name;
mod node;
mod parse;
mod replay;
#[cfg(test)]
mod tests;
mod text;

use std::borrow::Cow;

use container::Container;
pub use content::Content;
use image::Loaded;
pub use name::{CellName, Label, Step, made_with};
pub use node::{Child, Node, Type};
pub use parse::{Json, Malformed};
pub use replay::Location;
pub use text::{escape, unescape};

use super::DataType;
pub use crate::delta::json::Edit;
pub use crate::number::json::Number;
use crate::{Cell, Space};

/// No document has more containers inside one another.
pub const MAX_DEPTH: usize = 256;
/// A document of this size stays text, in which a search for one field is still quick.
const FLAT_DOCUMENT_BYTES: usize = 2048;

#[derive(Clone, Default)]
pub struct Document {
    label: Label,
    root: Root,
}

#[derive(Clone)]
enum Root {
    /// The text is empty while there is no document.
    Text(Box<[u8]>),
    Open(Box<Container>),
}

impl Default for Root {
    fn default() -> Self {
        Self::Text(Box::default())
    }
}

impl Document {
    /// This cell holds the whole document.
    pub const CELL: Cell<'static> = Cell { space: Space::Document, name: &[] };

    /// Returns the content of [`CELL`](Self::CELL) for the text of a [`Json`] or of a [`Node`].
    pub fn content(label: Label, text: &[u8]) -> Vec<u8> {
        [&label.to_be_bytes(), text].concat()
    }

    /// Returns `None` if the content of [`CELL`](Self::CELL) is malformed.
    pub fn from_content(content: &[u8]) -> Option<Self> {
        let (label, image) = content.split_first_chunk()?;
        let root = match image::load(image, MAX_DEPTH, FLAT_DOCUMENT_BYTES)? {
            Loaded::Text(text) => Root::Text(text.into()),
            Loaded::Open(container) => Root::Open(Box::new(container)),
        };
        Some(Self { label: Label::from_be_bytes(*label), root })
    }

    #[inline]
    pub fn root(&self) -> Node<'_> {
        match &self.root {
            Root::Text(text) => Node::Text(text),
            Root::Open(container) => Node::Open(container),
        }
    }

    /// Returns the name of the root's node, with which all other names start.
    #[inline]
    pub fn root_name(&self) -> CellName {
        CellName::root(self.label)
    }

    /// Returns the node of this name.
    pub fn find(&self, name: &[u8]) -> Option<Child<'_>> {
        self.root().find(self.steps_of(name)?)
    }

    /// Visits each node as a cell, parents first.
    pub fn for_each_node(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        Child::root(self.root()).for_each_cell(&mut self.root_name(), visit);
    }

    fn steps_of<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        name.strip_prefix(&self.label.to_be_bytes()).filter(|_| self.cell_count() > 0)
    }

    fn image(&self) -> Vec<u8> {
        let mut content = Vec::with_capacity(size_of::<Label>() + self.root().bytes());
        content.extend_from_slice(&self.label.to_be_bytes());
        image::write(self.root(), &mut content);
        content
    }

    /// Sets or removes a node. Returns whether it existed, or `None` if there is no such place.
    fn change(&mut self, name: &[u8], new: Option<Content>) -> Option<bool> {
        let steps = self.steps_of(name)?;
        if steps.is_empty() {
            let scalar = new.filter(|new| !new.is_container() && !self.root().is_container())?;
            self.root = Root::Text(scalar.text.into());
            return Some(true);
        }
        if let Root::Text(text) = &mut self.root {
            if let Some(parts) = container::spliced(text, steps, new, FLAT_DOCUMENT_BYTES) {
                *text = parts.concat().into();
                return Some(true);
            }
            self.root = Root::Open(Box::new(image::open(text)?));
        }
        let Root::Open(container) = &mut self.root else { return None };
        container.change(steps, new, MAX_DEPTH)
    }
}

impl DataType for Document {
    fn cell(&self, cell: Cell) -> Option<Cow<'_, [u8]>> {
        match cell.space {
            Space::Node => Some(self.find(cell.name)?.content().to_bytes().into_vec().into()),
            _ => (cell == Self::CELL && self.cell_count() > 0).then(|| self.image().into()),
        }
    }

    fn set_cell(&mut self, cell: Cell, content: &[u8]) -> bool {
        if cell.space == Space::Node {
            let new = Content::parse(content).filter(|new| new.is_well_formed());
            return new.and_then(|new| self.change(cell.name, Some(new))).unwrap_or(false);
        }
        let new = (cell == Self::CELL).then(|| Self::from_content(content)).flatten();
        new.is_some_and(|new| std::mem::replace(self, new).cell_count() > 0)
    }

    fn remove_cell(&mut self, cell: Cell) -> bool {
        match cell.space {
            Space::Node => self.change(cell.name, None).unwrap_or(false),
            _ => cell == Self::CELL && std::mem::take(self).cell_count() > 0,
        }
    }

    fn for_each_cell(&self, visit: &mut dyn FnMut(Cell, &[u8])) {
        if self.cell_count() > 0 {
            visit(Self::CELL, &self.image());
        }
    }

    #[inline]
    fn cell_count(&self) -> usize {
        usize::from(!matches!(&self.root, Root::Text(text) if text.is_empty()))
    }

    fn heap_bytes(&self) -> usize {
        self.root().heap_bytes()
    }

    fn encoding(&self) -> &'static str {
        "raw"
    }
}
