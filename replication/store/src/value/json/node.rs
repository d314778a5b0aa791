//! Reads a value in a document, whichever way it is stored.

use std::borrow::Cow;

use super::container::Container;
use super::name::take_label;
use super::text::{self, Entries};
use super::{CellName, Content, Label, Number, Step};
use crate::{Cell, Space};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Null,
    Boolean,
    Integer,
    Float,
    String,
    Array,
    Object,
}

impl Type {
    /// Returns the name that JSON.TYPE replies.
    pub fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean => "boolean",
            Self::Integer => "integer",
            Self::Float => "number",
            Self::String => "string",
            Self::Array => "array",
            Self::Object => "object",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Node<'a> {
    /// This is compact JSON. Every scalar is stored so.
    Text(&'a [u8]),
    Open(&'a Container),
}

/// A node, with its place in its container.
#[derive(Clone)]
pub struct Child<'a> {
    pub step: Step,
    pub rank: u64,
    pub label: Label,
    pub node: Node<'a>,
}

/// These methods read any value.
impl<'a> Node<'a> {
    pub fn of_type(self) -> Type {
        match self.head() {
            [b'{'] => Type::Object,
            [b'['] => Type::Array,
            [b'"', ..] => Type::String,
            [b't' | b'f', ..] => Type::Boolean,
            [b'n', ..] | [] => Type::Null,
            number if number.iter().any(|it| matches!(it, b'.' | b'e')) => Type::Float,
            _ => Type::Integer,
        }
    }

    #[inline]
    pub fn is_container(self) -> bool {
        text::is_container(self.head())
    }

    #[inline]
    pub fn is_object(self) -> bool {
        matches!(self.head(), [b'{'])
    }

    #[inline]
    pub fn is_array(self) -> bool {
        matches!(self.head(), [b'['])
    }

    pub fn boolean(self) -> Option<bool> {
        (self.of_type() == Type::Boolean).then(|| self.head() == b"true")
    }

    #[inline]
    pub fn number(self) -> Option<Number> {
        Number::parse(self.head())
    }

    pub fn string(self) -> Option<Cow<'a, [u8]>> {
        let [b'"', spelled @ .., b'"'] = self.head() else { return None };
        Some(text::unescape(spelled))
    }

    /// Returns about the length of its text, in constant time.
    #[inline]
    pub fn bytes(self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Open(container) => container.bytes(),
        }
    }

    pub fn heap_bytes(self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Open(container) => size_of::<Container>() + container.heap_bytes(),
        }
    }

    /// Returns the value as compact JSON.
    pub fn text(self) -> Cow<'a, [u8]> {
        if let Self::Text(text) = self {
            return text.into();
        }
        let mut text = Vec::with_capacity(self.bytes());
        self.write(&mut text);
        text.into()
    }

    /// Appends the value as compact JSON.
    pub fn write(self, text: &mut Vec<u8>) {
        match self {
            Self::Text(own) => text.extend_from_slice(own),
            Self::Open(container) => container.write(text),
        }
    }

    /// Returns the text of a scalar, or the opening bracket of a container.
    #[inline]
    fn head(self) -> &'a [u8] {
        match self {
            Self::Text(text) if text::is_container(text) => &text[..1],
            Self::Text(text) => text,
            Self::Open(container) if container.is_object() => b"{",
            Self::Open(_) => b"[",
        }
    }
}

/// These methods read containers. A scalar has no children.
impl<'a> Node<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Text(text) => Entries::of(text).count(),
            Self::Open(container) => container.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Returns a rank that puts a new field after all the others.
    pub fn next_rank(self) -> u64 {
        match self {
            Self::Text(_) => self.len() as u64,
            Self::Open(container) => container.next_rank(),
        }
    }

    pub fn children(self) -> impl Iterator<Item = Child<'a>> {
        self.children_from(0)
    }

    pub fn children_from(self, start: usize) -> impl Iterator<Item = Child<'a>> {
        let (text, open) = match self {
            Self::Text(text) => (text, None),
            Self::Open(container) => (&[][..], Some(container.children_from(start))),
        };
        let is_object = self.is_object();
        let in_text = (0..).zip(Entries::of(text)).skip(start);
        let in_text = in_text.map(move |(index, (key, value))| match is_object {
            true => Child::original(Step::field(key), index.into(), value),
            false => Child::original(Step::original(index), 0, value),
        });
        in_text.chain(open.into_iter().flatten())
    }

    #[inline]
    pub fn element(self, index: usize) -> Option<Child<'a>> {
        match self {
            _ if !self.is_array() => None,
            Self::Text(_) => self.child(Step::original(index.try_into().ok()?)),
            Self::Open(container) => container.element(index),
        }
    }

    #[inline]
    pub fn child(self, step: Step) -> Option<Child<'a>> {
        match self {
            _ if step.is_field != self.is_object() => None,
            Self::Open(container) => container.child(step),
            Self::Text(text) if step.is_field => {
                let is_sought = |(_, (key, _)): &(u64, (&[u8], _))| **key == step.name[..];
                let (rank, (_, value)) = (0..).zip(Entries::of(text)).find(is_sought)?;
                Some(Child::original(step, rank, value))
            }
            Self::Text(text) => {
                let (_, value) = Entries::of(text).nth(step.original_index()? as usize)?;
                Some(Child::original(step, 0, value))
            }
        }
    }

    /// Counts the elements before a position, whether or not an element has it.
    pub(super) fn count_before(self, step: &Step) -> usize {
        match self {
            Self::Text(_) => self.children().take_while(|it| it.step.name < step.name).count(),
            Self::Open(container) => container.count_before(step),
        }
    }

    /// Follows the steps of a name.
    pub(super) fn find(self, mut steps: &[u8]) -> Option<Child<'a>> {
        let mut found = Child::root(self);
        while !steps.is_empty() {
            if take_label(&mut steps) != found.label {
                return None;
            }
            found = found.node.child(Step::take(&mut steps)?)?;
        }
        Some(found)
    }
}

impl<'a> Child<'a> {
    #[inline]
    pub fn root(node: Node<'a>) -> Self {
        Self { step: Step::default(), rank: 0, label: 0, node }
    }

    #[inline]
    fn original(step: Step, rank: u64, text: &'a [u8]) -> Self {
        Self { step, rank, label: 0, node: Node::Text(text) }
    }

    #[inline]
    pub(super) fn content(&self) -> Content<'a> {
        Content { rank: self.rank, label: self.label, text: self.node.head() }
    }

    pub(super) fn for_each_cell(&self, name: &mut CellName, visit: &mut dyn FnMut(Cell, &[u8])) {
        visit(Cell::new(Space::Node, name), &self.content().to_bytes());
        let len = name.len();
        for child in self.node.children() {
            name.push(self.label, &child.step);
            child.for_each_cell(name, visit);
            name.truncate(len);
        }
    }
}
