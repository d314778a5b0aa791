//! The forms of values that came after Redis 7.4, and those of Valkey and KeyDB.
//!
//! Redis and Valkey agree up to RDB 11. Since then each numbers its own forms, so one byte can mean
//! two things. A later version is never refused as such: only content that is not known is.

use std::collections::BTreeMap;
use std::io::Read;

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::object::{self, Field, Object, Piece};
use crate::packed::{Element, Elements, Packing};
use crate::stream::{self, Edition};

/// Valkey 9.0 went from version 11 to this one.
const FIRST_VALKEY_VERSION: u16 = 80;
const LAST_SHARED_FORM: u8 = 21;
const LAST_FORM_OF_REDIS_7: u8 = 25;

const VALKEY_HASH_DEADLINES: u8 = 22;
const STREAM_PRODUCERS: u8 = 26;
const STREAM_RELEASES: u8 = 27;
const ARRAY: u8 = 28;
const TEMPLATE_HASH_LISTPACK: u8 = 30;
const TEMPLATE_HASH: u8 = 32;
const KEYDB_CRON: u8 = 64;

const DAMAGED_HASH: Fault = Fault::Malformed("a hash that does not fit its template");

/// Whose numbers the forms and the markers have.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Redis,
    Valkey,
}

/// The lists of field names that the hashes of one file share, by their number.
pub type Templates = BTreeMap<u64, Vec<Vec<u8>>>;

/// What became of a value that was read.
#[derive(PartialEq)]
pub enum Outcome {
    Whole,
    /// The value was taken, less the part that this names.
    Without(&'static str),
    /// No value here can stand for it. This names its type.
    Foreign(&'static str),
}

impl Dialect {
    pub fn of_payload(version: u16) -> Self {
        if version >= FIRST_VALKEY_VERSION { Self::Valkey } else { Self::Redis }
    }

    /// Says whether a form means to Redis 7.4 what it means in this dialect.
    pub fn shares(self, form: u8) -> bool {
        form <= if self == Self::Valkey { LAST_SHARED_FORM } else { LAST_FORM_OF_REDIS_7 }
    }

    /// Reads a value of any form without holding it.
    pub fn read_pieces<R: Read>(
        self,
        form: u8,
        input: &mut Input<R>,
        templates: &Templates,
        take: &mut dyn FnMut(Piece),
    ) -> Parsed<Outcome> {
        match (self, form) {
            _ if self.shares(form) => object::read_pieces(form, input, take)?,
            (Self::Valkey, VALKEY_HASH_DEADLINES) => valkey_hash(input, take)?,
            (Self::Redis, STREAM_PRODUCERS) => return stream(input, Edition::ActiveTimes, take),
            (Self::Redis, STREAM_RELEASES) => return stream(input, Edition::Releases, take),
            (Self::Redis, TEMPLATE_HASH_LISTPACK) => packed_template_hash(input, templates, take)?,
            (Self::Redis, TEMPLATE_HASH) => {
                for name in templates.get(&input.length()?).ok_or(DAMAGED_HASH)? {
                    take(field(input.own(Element::Bytes(name))?, input.string()?));
                }
            }
            (Self::Redis, ARRAY) => return skip_array(input),
            (Self::Redis, KEYDB_CRON) => return skip_cron_job(input),
            _ => return Err(Fault::UnknownType(form)),
        }
        Ok(Outcome::Whole)
    }
}

/// Joins the pieces of a later form, which is a hash or a stream.
pub fn join(pieces: Vec<Piece>) -> Object {
    let (mut fields, mut entries) = (Vec::new(), Vec::new());
    for piece in pieces {
        match piece {
            Piece::Field(field) => fields.push(field),
            Piece::Entry(id, pairs) => entries.push((id.id, pairs)),
            Piece::Stream(mut image) => {
                image.entries = entries;
                return Object::Stream(image);
            }
            _ => {}
        }
    }
    Object::Hash(fields)
}

/// Brings a field's deadline into the range that Redis has. Valkey's and KeyDB's are wider.
pub fn field_deadline_ms(at_ms: i64) -> u64 {
    at_ms.clamp(1, (1 << 48) - 1) as u64
}

fn field(name: Vec<u8>, value: Vec<u8>) -> Piece {
    Piece::Field(Field { name, value, deadline_ms: None })
}

fn valkey_hash<R: Read>(input: &mut Input<R>, take: &mut dyn FnMut(Piece)) -> Parsed<()> {
    for _ in 0..input.length()? {
        let (name, value, at_ms) = (input.string()?, input.string()?, input.time_ms()?);
        let deadline_ms = (at_ms != -1).then(|| field_deadline_ms(at_ms));
        take(Piece::Field(Field { name, value, deadline_ms }));
    }
    Ok(())
}

/// The listpack holds the template's number, and then one value for each of its names.
fn packed_template_hash<R: Read>(
    input: &mut Input<R>,
    templates: &Templates,
    take: &mut dyn FnMut(Piece),
) -> Parsed<()> {
    let packed = input.string()?;
    let mut values = Elements::new(Packing::Listpack, &packed)?;
    for name in templates.get(&(values.integer()? as u64)).ok_or(DAMAGED_HASH)? {
        take(field(input.own(Element::Bytes(name))?, input.own(values.element()?)?));
    }
    if values.is_empty() { Ok(()) } else { Err(DAMAGED_HASH) }
}

/// These streams end with the recent message IDs of each producer that uses `XADD IDMP`.
fn stream<R: Read>(
    input: &mut Input<R>,
    edition: Edition,
    take: &mut dyn FnMut(Piece),
) -> Parsed<Outcome> {
    let image = stream::read(input, edition, |id, pairs| take(Piece::Entry(id, pairs)))?;
    take(Piece::Stream(image));
    let (_duration, _capacity) = (input.length()?, input.length()?);
    let mut outcome = Outcome::Whole;
    for _ in 0..input.length()? {
        let _producer = input.string()?;
        for _ in 0..input.length()? {
            let _message = (input.string()?, input.length()?, input.length()?);
            outcome = Outcome::Without("the IDs by which XADD IDMP finds duplicates");
        }
    }
    let (_added, _duplicates) = (input.length()?, input.length()?);
    Ok(outcome)
}

fn skip_array<R: Read>(input: &mut Input<R>) -> Parsed<Outcome> {
    let count = input.length()?;
    if input.length()? == 1 {
        let _next_index = input.length()?;
    }
    for _ in 0..count {
        let _index = input.length()?;
        match input.length()? {
            0 | 3 => _ = input.string()?,
            1 | 2 => _ = input.array::<8>()?,
            _ => return Err(Fault::Malformed("unknown kind of array element")),
        }
    }
    Ok(Outcome::Foreign("an array"))
}

fn skip_cron_job<R: Read>(input: &mut Input<R>) -> Parsed<Outcome> {
    let (_script, _start, _interval) = (input.string()?, input.time_ms()?, input.time_ms()?);
    let (_keys, _arguments) = (input.sequence(Input::string)?, input.sequence(Input::string)?);
    Ok(Outcome::Foreign("a cron job of KeyDB"))
}
