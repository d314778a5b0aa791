//! Writes values into replies: as JSON text, or as RESP.

use causeway_resp::{Error, Reply, Result};
use causeway_store::value::json::{Node, Number, Type, unescape};

/// The white space that JSON.GET adds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Layout<'a> {
    pub indent: &'a str,
    pub newline: &'a str,
    pub space: &'a str,
}

/// Builds JSON text within the room that a reply has left.
pub struct Printer<'a> {
    layout: Layout<'a>,
    depth: usize,
    text: Reply,
}

impl<'a> Printer<'a> {
    /// Writes what `print` builds as one bulk string.
    pub fn bulk(
        layout: Layout<'a>,
        reply: &mut Reply,
        print: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        let mut printer = Self { layout, depth: 0, text: reply.section() };
        print(&mut printer)?;
        reply.bulk(&printer.text.bytes);
        reply.check()
    }

    pub fn value(&mut self, node: Node) -> Result {
        if self.layout == Layout::default() || !node.is_container() {
            // The room for the brackets around one value spares a second allocation.
            self.text.bytes.reserve(node.bytes() + 2);
            node.write(&mut self.text.bytes);
            return self.text.check();
        }
        self.container(node.is_object(), node.children(), |printer, child| {
            if child.step.is_field {
                printer.key(&child.step.name);
            }
            printer.value(child.node)
        })
    }

    pub fn values(&mut self, nodes: &[Node]) -> Result {
        self.text.bytes.reserve(nodes.first().map_or(0, |first| first.bytes() + 3));
        self.container(false, nodes, |printer, node| printer.value(*node))
    }

    pub fn container<T>(
        &mut self,
        is_object: bool,
        entries: impl IntoIterator<Item = T>,
        mut entry: impl FnMut(&mut Self, T) -> Result,
    ) -> Result {
        self.text.bytes.push(if is_object { b'{' } else { b'[' });
        self.depth += 1;
        let mut is_empty = true;
        for next in entries {
            self.text.bytes.extend((!std::mem::take(&mut is_empty)).then_some(b','));
            self.new_line()?;
            entry(self, next)?;
        }
        self.depth -= 1;
        if !is_empty {
            self.new_line()?;
        }
        self.text.bytes.push(if is_object { b'}' } else { b']' });
        Ok(())
    }

    /// `spelled` is the key as it stands between quotes.
    pub fn key(&mut self, spelled: &[u8]) {
        for part in [b"\"", spelled, b"\":", self.layout.space.as_bytes()] {
            self.text.bytes.extend_from_slice(part);
        }
    }

    fn new_line(&mut self) -> Result {
        let indents = if self.layout.indent.is_empty() { 0 } else { self.depth };
        let indents = std::iter::repeat_n(self.layout.indent, indents);
        std::iter::once(self.layout.newline).chain(indents).try_for_each(|part| {
            self.text.bytes.extend_from_slice(part.as_bytes());
            self.text.check()
        })
    }
}

/// Writes one value as a bulk string of JSON.
pub fn as_text(node: Node, layout: Layout, reply: &mut Reply) -> Result {
    match node {
        Node::Text(text) if layout == Layout::default() => {
            reply.bulk(text);
            reply.check()
        }
        _ => Printer::bulk(layout, reply, |printer| printer.value(node)),
    }
}

/// How JSON.GET and JSON.ARRPOP write values for a client of RESP3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    /// Numbers, booleans and null have types of RESP3. All else is text.
    ExpandScalars,
    ExpandAll,
}

impl Format {
    pub const NEEDS_RESP3: Error = Error::fixed("ERR FORMAT argument is not supported on RESP2");

    /// Each command has its own word for [`Text`](Self::Text).
    pub fn named(name: &str, text_name: &str) -> Result<Self> {
        match name {
            "EXPAND" => Ok(Self::ExpandAll),
            "EXPAND1" => Ok(Self::ExpandScalars),
            _ if name == text_name => Ok(Self::Text),
            _ => Err(Error::fixed("ERR wrong reply format")),
        }
    }

    pub fn write(self, node: Node, layout: Layout, reply: &mut Reply) -> Result {
        match (self, node.of_type()) {
            (Self::Text, _) | (Self::ExpandScalars, Type::String | Type::Array | Type::Object) => {
                return as_text(node, layout, reply);
            }
            (_, Type::Array) => reply.array(node.len()),
            (_, Type::Object) => reply.map(node.len()),
            (_, Type::Boolean) => reply.boolean(node.boolean() == Some(true)),
            _ => as_scalar(node, reply),
        }
        for child in node.children() {
            if child.step.is_field {
                reply.bulk(unescape(&child.step.name));
            }
            self.write(child.node, layout, reply)?;
        }
        reply.check()
    }
}

/// Writes a value as JSON.RESP does: a container is an array that starts with its bracket.
pub fn as_resp(node: Node, reply: &mut Reply) -> Result {
    match node.of_type() {
        Type::Array => {
            reply.array(1 + node.len());
            reply.status("[");
        }
        Type::Object => {
            reply.array(1 + 2 * node.len());
            reply.status("{");
        }
        Type::Boolean => reply.status(if node.boolean() == Some(true) { "true" } else { "false" }),
        _ => as_scalar(node, reply),
    }
    for child in node.children() {
        if child.step.is_field {
            reply.bulk(unescape(&child.step.name));
        }
        as_resp(child.node, reply)?;
    }
    reply.check()
}

pub fn as_number(number: Option<Number>, reply: &mut Reply) {
    match number {
        Some(Number::Integer(integer)) => reply.integer(integer),
        Some(Number::Float(float)) => reply.double(float),
        None => reply.nil(),
    }
}

fn as_scalar(node: Node, reply: &mut Reply) {
    match node.string() {
        Some(string) => reply.bulk(string),
        None => as_number(node.number(), reply),
    }
}
