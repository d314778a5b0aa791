//! The values of Redis's modules.
//!
//! Such a value starts with a number that names its type and the version of its encoding. Its
//! fields follow, each after a mark that says what kind of field it is, and a last mark ends it.

use std::io::Read;

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::output::Output;

/// This is the byte that marks a module's value.
pub const FORM: u8 = 7;

const END: u64 = 0;
const UNSIGNED: u64 = 2;
const STRING: u64 = 5;

const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const VERSION_BITS: u32 = 10;

const JSON: &str = "ReJSON-RL";

const DAMAGED: Fault = Fault::Malformed("damaged module data");

#[derive(Clone, Debug, PartialEq)]
pub enum ModuleValue {
    /// This is the text of a document. It has not been checked.
    Json(Vec<u8>),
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

    /// Returns whether [`ModuleValue::read`] knows this type in this version.
    pub fn is_known(self) -> bool {
        matches!((self.name().as_str(), self.version()), (JSON, 2 | 3))
    }

    fn version(self) -> u64 {
        self.0 & ((1 << VERSION_BITS) - 1)
    }
}

impl ModuleValue {
    /// Reads all that follows the type.
    pub fn read<R: Read>(of_type: ModuleType, input: &mut Input<R>) -> Parsed<Self> {
        let mut fields = FieldReader(input);
        let value = match of_type.name().as_str() {
            JSON if of_type.is_known() => Self::Json(read_json(&mut fields, of_type.version())?),
            _ => return Err(Fault::UnknownType(FORM)),
        };
        fields.mark(END).map(|()| value)
    }

    /// Writes the type and all that follows it.
    pub fn write(&self, output: &mut Output) {
        let mut fields = FieldWriter(output);
        match self {
            Self::Json(text) => fields.begin(JSON, 3).string(text),
        }
        output.length(END);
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

struct FieldReader<'a, R>(&'a mut Input<R>);

impl<R: Read> FieldReader<'_, R> {
    fn unsigned(&mut self) -> Parsed<u64> {
        self.mark(UNSIGNED).and_then(|()| self.0.length())
    }

    fn string(&mut self) -> Parsed<Vec<u8>> {
        self.mark(STRING).and_then(|()| self.0.string())
    }

    fn mark(&mut self, expected: u64) -> Parsed<()> {
        if self.0.length()? == expected { Ok(()) } else { Err(DAMAGED) }
    }
}

struct FieldWriter<'a>(&'a mut Output);

impl FieldWriter<'_> {
    fn begin(&mut self, name: &str, version: u64) -> &mut Self {
        self.0.length(ModuleType::new(name, version).0);
        self
    }

    fn string(&mut self, bytes: &[u8]) {
        self.0.length(STRING);
        self.0.string(bytes);
    }
}
