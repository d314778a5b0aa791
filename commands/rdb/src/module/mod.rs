//! The values of Redis's modules.
//!
//! Such a value starts with a number that names its type and the version of its encoding. Its
//! fields follow.

mod fields;
mod sketches;

use std::io::Read;

use causeway_store::sketches::bloom::Bloom;
use causeway_store::sketches::count_min::CountMin;

use self::fields::{FieldReader, FieldWriter};
use self::sketches::{FILTER_VERSION, read_filter, read_sketch, write_filter, write_sketch};
use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::output::Output;

/// This is the byte that marks a module's value.
pub const FORM: u8 = 7;

const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const VERSION_BITS: u32 = 10;

const JSON: &str = "ReJSON-RL";
const FILTER: &str = "MBbloom--";
const SKETCH: &str = "CMSk-TYPE";

#[derive(Clone, Debug, PartialEq)]
pub enum ModuleValue {
    /// This is the text of a document. It has not been checked.
    Json(Vec<u8>),
    /// This is the content of a Bloom filter's cell.
    Filter(Vec<u8>),
    /// This is the content of a count-min sketch's cell.
    Sketch(Vec<u8>),
}

/// Nine letters of six bits, above ten bits of version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModuleType(pub u64);

impl ModuleType {
    fn new(name: &str, version: u64) -> Self {
        let codes = name.bytes().filter_map(|letter| LETTERS.iter().position(|&it| it == letter));
        Self(codes.fold(0, |id, code| id << 6 | code as u64) << VERSION_BITS | version)
    }

    pub fn name(self) -> String {
        (0..9).map(|at| char::from(LETTERS[(self.0 >> (58 - 6 * at)) as usize & 63])).collect()
    }

    fn version(self) -> u64 {
        self.0 & ((1 << VERSION_BITS) - 1)
    }
}

impl ModuleValue {
    /// Reads all that follows the type.
    pub fn read<R: Read>(of_type: ModuleType, input: &mut Input<R>) -> Parsed<Self> {
        let mut fields = FieldReader(input);
        let value = match (of_type.name().as_str(), of_type.version()) {
            (JSON, version @ (2 | 3)) => Self::Json(read_json(&mut fields, version)?),
            (FILTER, version @ ..=FILTER_VERSION) => {
                Self::Filter(read_filter(&mut fields, version)?)
            }
            (SKETCH, 0) => Self::Sketch(read_sketch(&mut fields)?),
            _ => return Err(Fault::UnknownType(FORM)),
        };
        fields.end().map(|()| value)
    }

    /// Writes the type and all that follows it.
    pub fn write(&self, output: &mut Output) {
        let of_type = match self {
            Self::Json(_) => ModuleType::new(JSON, 3),
            Self::Filter(_) => ModuleType::new(FILTER, FILTER_VERSION),
            Self::Sketch(_) => ModuleType::new(SKETCH, 0),
        };
        output.length(of_type.0);
        let mut fields = FieldWriter(output);
        match self {
            Self::Json(text) => _ = fields.string(text),
            Self::Filter(content) => write_filter(Bloom::of(content), &mut fields),
            Self::Sketch(content) => write_sketch(CountMin::of(content), &mut fields),
        }
        fields.end();
    }
}

/// Version 2 may follow the text with the names of a search index.
fn read_json<R: Read>(fields: &mut FieldReader<R>, version: u64) -> Parsed<Vec<u8>> {
    let text = fields.string()?;
    if version == 2 && fields.unsigned()? > 0 {
        _ = (fields.string()?, fields.string()?);
    }
    Ok(text)
}
