//! A value apart from any encoding, and its RDB forms.

use std::io::Read;

use causeway_store::number;
use causeway_store::value::stream::{EntryId, Image};

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::module::{self, ModuleType, ModuleValue};
use crate::output::Output;
use crate::packed::{Elements, Packing};
use crate::stream;

/// The byte that says how a value is encoded.
mod form {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const ZSET_TEXT: u8 = 3;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const ZSET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const ZSET_LISTPACK: u8 = 17;
    pub const LIST_OF_LISTPACKS: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    pub const HASH_DEADLINES_DRAFT: u8 = 22;
    pub const HASH_LISTPACK_DEADLINES_DRAFT: u8 = 23;
    pub const HASH_DEADLINES: u8 = 24;
    pub const HASH_LISTPACK_DEADLINES: u8 = 25;
}

/// This is the RDB version of Redis 7.0, in which values are written unless they need a later one.
pub const BASE_VERSION: u16 = 10;
const LATEST_FIELD_DEADLINE_MS: u64 = (1 << 48) - 1;

#[derive(Clone, Debug, PartialEq)]
pub enum Object {
    String(Vec<u8>),
    List(Vec<Vec<u8>>),
    Set(Vec<Vec<u8>>),
    SortedSet(Vec<(Vec<u8>, f64)>),
    Hash(Vec<Field>),
    Stream(Image),
    Module(ModuleValue),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
    pub deadline_ms: Option<u64>,
}

/// A piece of a value, as it is read. A string and a module's value come whole.
pub enum Piece {
    String(Vec<u8>),
    Item(Vec<u8>),
    Member(Vec<u8>),
    Scored((Vec<u8>, f64)),
    Field(Field),
    Entry(EntryId, Vec<Vec<u8>>),
    /// This is all of a stream but its entries, which came before.
    Stream(Image),
    Module(ModuleValue),
}

/// Reads a value without holding it.
pub fn read_pieces<R: Read>(
    form: u8,
    input: &mut Input<R>,
    take: &mut dyn FnMut(Piece),
) -> Parsed<()> {
    use Packing::{Intset, Listpack, Ziplist, Zipmap};
    use Piece::{Field, Item, Member, Scored};
    let mut reader = Reader { input, take };
    match form {
        form::STRING => reader.one(Input::string, Piece::String),
        form::LIST => reader.each(|node| node.one(Input::string, Item)),
        form::LIST_ZIPLIST => reader.unpack(Ziplist, packed_string, Item),
        form::LIST_OF_ZIPLISTS => reader.each(|node| node.unpack(Ziplist, packed_string, Item)),
        form::LIST_OF_LISTPACKS => reader.each(|node| match node.input.length()? {
            1 => node.one(Input::string, Item),
            2 => node.unpack(Listpack, packed_string, Item),
            _ => Err(Fault::Malformed("unknown kind of list node")),
        }),
        form::SET => reader.each(|it| it.one(Input::string, Member)),
        form::SET_INTSET => reader.unpack(Intset, packed_string, Member),
        form::SET_LISTPACK => reader.unpack(Listpack, packed_string, Member),
        form::ZSET_TEXT => reader.each(|it| it.one(member_with_text_score, Scored)),
        form::ZSET => reader.each(|it| it.one(member_with_score, Scored)),
        form::ZSET_ZIPLIST => reader.unpack(Ziplist, packed_member, Scored),
        form::ZSET_LISTPACK => reader.unpack(Listpack, packed_member, Scored),
        form::HASH => reader.each(|it| it.one(field, Field)),
        form::HASH_ZIPMAP => reader.unpack(Zipmap, packed_field, Field),
        form::HASH_ZIPLIST => reader.unpack(Ziplist, packed_field, Field),
        form::HASH_LISTPACK => reader.unpack(Listpack, packed_field, Field),
        form::HASH_DEADLINES | form::HASH_DEADLINES_DRAFT => {
            let earliest_ms =
                if form == form::HASH_DEADLINES { reader.input.time_ms()? } else { 1 };
            reader.each(|it| it.one(|input| timed_field(input, earliest_ms as u64), Field))
        }
        form::HASH_LISTPACK_DEADLINES | form::HASH_LISTPACK_DEADLINES_DRAFT => {
            if form == form::HASH_LISTPACK_DEADLINES {
                let _earliest_ms = reader.input.time_ms()?;
            }
            reader.unpack(Listpack, packed_timed_field, Field)
        }
        form::STREAM_1 => reader.stream(stream::Edition::First),
        form::STREAM_2 => reader.stream(stream::Edition::Counters),
        form::STREAM_3 => reader.stream(stream::Edition::ActiveTimes),
        module::FORM => {
            reader.one(|it| ModuleValue::read(ModuleType(it.length()?), it), Piece::Module)
        }
        _ => Err(Fault::UnknownType(form)),
    }
}

struct Reader<'a, R> {
    input: &'a mut Input<R>,
    take: &'a mut dyn FnMut(Piece),
}

impl<R: Read> Reader<'_, R> {
    /// Reads a length, and then that many items. Each item must consume input.
    fn each(&mut self, item: impl Fn(&mut Self) -> Parsed<()>) -> Parsed<()> {
        (0..self.input.length()?).try_for_each(|_| item(self))
    }

    fn one<T>(
        &mut self,
        item: impl FnOnce(&mut Input<R>) -> Parsed<T>,
        piece: fn(T) -> Piece,
    ) -> Parsed<()> {
        item(self.input).map(piece).map(&mut *self.take)
    }

    /// Reads a string and the items packed in it.
    fn unpack<T>(
        &mut self,
        packing: Packing,
        item: fn(&mut Input<R>, &mut Elements) -> Parsed<T>,
        piece: fn(T) -> Piece,
    ) -> Parsed<()> {
        let packed = self.input.string()?;
        let mut elements = Elements::new(packing, &packed)?;
        while !elements.is_empty() {
            self.one(|input| item(input, &mut elements), piece)?;
        }
        Ok(())
    }

    fn stream(&mut self, edition: stream::Edition) -> Parsed<()> {
        stream::read(self.input, edition, |id, pairs| (self.take)(Piece::Entry(id, pairs)))
            .map(Piece::Stream)
            .map(&mut *self.take)
    }
}

impl Object {
    /// A collection without elements is read as an empty list.
    pub fn read<R: Read>(form: u8, input: &mut Input<R>) -> Parsed<Self> {
        let mut object = Self::List(Vec::new());
        read_pieces(form, input, &mut |piece| match (&mut object, piece) {
            (Self::List(items), Piece::Item(item)) | (Self::Set(items), Piece::Member(item)) => {
                items.push(item)
            }
            (Self::SortedSet(members), Piece::Scored(member)) => members.push(member),
            (Self::Hash(fields), Piece::Field(field)) => fields.push(field),
            (Self::Stream(image), Piece::Entry(id, pairs)) => image.entries.push((id.id, pairs)),
            (Self::Stream(image), Piece::Stream(rest)) => {
                *image = Image { entries: std::mem::take(&mut image.entries), ..rest }
            }
            (object, first) => *object = first.into(),
        })?;
        Ok(object)
    }

    /// Writes the value in its plainest form. Returns the form, and the RDB version that has it.
    pub fn write(&self, output: &mut Output) -> (u8, u16) {
        let form = match self {
            Self::String(text) => {
                output.string(text);
                form::STRING
            }
            Self::List(items) | Self::Set(items) => {
                output.sequence(items, |output, item| output.string(item));
                if matches!(self, Self::List(_)) { form::LIST } else { form::SET }
            }
            Self::SortedSet(members) => {
                output.sequence(members, |output, (member, score)| {
                    output.string(member);
                    output.raw(&score.to_le_bytes());
                });
                form::ZSET
            }
            Self::Hash(fields) => return write_hash(fields, output),
            Self::Stream(image) => match stream::write(image, output) {
                stream::Edition::ActiveTimes => return (form::STREAM_3, 11),
                _ => form::STREAM_2,
            },
            Self::Module(value) => {
                value.write(output);
                module::FORM
            }
        };
        (form, BASE_VERSION)
    }

    /// Returns whether it is a collection that no key can hold.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::String(_) | Self::Stream(_) | Self::Module(_) => false,
            Self::List(items) | Self::Set(items) => items.is_empty(),
            Self::SortedSet(members) => members.is_empty(),
            Self::Hash(fields) => fields.is_empty(),
        }
    }
}

impl From<Piece> for Object {
    fn from(piece: Piece) -> Self {
        match piece {
            Piece::String(text) => Self::String(text),
            Piece::Item(item) => Self::List(vec![item]),
            Piece::Member(member) => Self::Set(vec![member]),
            Piece::Scored(member) => Self::SortedSet(vec![member]),
            Piece::Field(field) => Self::Hash(vec![field]),
            Piece::Entry(id, pairs) => {
                Self::Stream(Image { entries: vec![(id.id, pairs)], ..Image::default() })
            }
            Piece::Stream(image) => Self::Stream(image),
            Piece::Module(value) => Self::Module(value),
        }
    }
}

fn write_hash(fields: &[Field], output: &mut Output) -> (u8, u16) {
    let earliest_ms = fields.iter().filter_map(|field| field.deadline_ms).min();
    earliest_ms.into_iter().for_each(|earliest_ms| output.time_ms(earliest_ms));
    output.sequence(fields, |output, field| {
        if let Some(earliest_ms) = earliest_ms {
            output.length(field.deadline_ms.map_or(0, |deadline_ms| deadline_ms - earliest_ms + 1));
        }
        output.string(&field.name);
        output.string(&field.value);
    });
    if earliest_ms.is_some() { (form::HASH_DEADLINES, 12) } else { (form::HASH, BASE_VERSION) }
}

fn packed_string<R: Read>(input: &mut Input<R>, elements: &mut Elements) -> Parsed<Vec<u8>> {
    input.own(elements.element()?)
}

fn member_with_score<R: Read>(input: &mut Input<R>) -> Parsed<(Vec<u8>, f64)> {
    scored(input.string()?, Some(f64::from_le_bytes(input.array()?)))
}

fn member_with_text_score<R: Read>(input: &mut Input<R>) -> Parsed<(Vec<u8>, f64)> {
    let member = input.string()?;
    let score = match input.byte()? {
        253 => None,
        254 => Some(f64::INFINITY),
        255 => Some(f64::NEG_INFINITY),
        length => number::parse_double(&input.bytes(length.into())?),
    };
    scored(member, score)
}

fn packed_member<R: Read>(input: &mut Input<R>, elements: &mut Elements) -> Parsed<(Vec<u8>, f64)> {
    scored(packed_string(input, elements)?, number::parse_double(&packed_string(input, elements)?))
}

fn scored(member: Vec<u8>, score: Option<f64>) -> Parsed<(Vec<u8>, f64)> {
    let score = score.filter(|score| !score.is_nan());
    Ok((member, score.ok_or(Fault::Malformed("a score that is not a number"))?))
}

fn field<R: Read>(input: &mut Input<R>) -> Parsed<Field> {
    Ok(Field { name: input.string()?, value: input.string()?, deadline_ms: None })
}

fn packed_field<R: Read>(input: &mut Input<R>, elements: &mut Elements) -> Parsed<Field> {
    let (name, value) = (packed_string(input, elements)?, packed_string(input, elements)?);
    Ok(Field { name, value, deadline_ms: None })
}

/// Deadlines are counted from the earliest, which is 1. Zero stands for none.
fn timed_field<R: Read>(input: &mut Input<R>, earliest_ms: u64) -> Parsed<Field> {
    let deadline_ms = input.length()?.checked_sub(1).map(|ms| ms.saturating_add(earliest_ms));
    with_deadline(field(input)?, deadline_ms)
}

fn packed_timed_field<R: Read>(input: &mut Input<R>, elements: &mut Elements) -> Parsed<Field> {
    let field = packed_field(input, elements)?;
    with_deadline(field, Some(elements.integer()? as u64).filter(|&deadline_ms| deadline_ms != 0))
}

fn with_deadline(field: Field, deadline_ms: Option<u64>) -> Parsed<Field> {
    if deadline_ms > Some(LATEST_FIELD_DEADLINE_MS) {
        return Err(Fault::Malformed("a field deadline out of range"));
    }
    Ok(Field { deadline_ms, ..field })
}
