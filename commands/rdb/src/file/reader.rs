//! Reads an RDB file.

use std::io::{self, Read};

use crc::{Digest, Table};

use super::{ALLOWANCE_BYTES, DEADLINE_MS, END, SELECT_DB};
use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::object::read_pieces;
use crate::payload::{self, CHECKSUM, FUNCTION, FUNCTION_DRAFT, LATEST_VERSION};

const MODULE_VALUE: u8 = 7;
const SLOT_SIZES: u8 = 244;
const MODULE_DATA: u8 = 247;
const IDLE_TIME: u8 = 248;
const FREQUENCY: u8 = 249;
const PROPERTY: u8 = 250;
const TABLE_SIZES: u8 = 251;
const DEADLINE_SECONDS: u8 = 253;

const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;

/// Something that an RDB file holds.
#[derive(Debug, PartialEq)]
pub enum Item {
    /// `payload` is what RESTORE takes.
    Key {
        db: u64,
        key: Vec<u8>,
        deadline_ms: Option<u64>,
        payload: Vec<u8>,
    },
    /// This is the source of a function library.
    Library(Vec<u8>),
    Property {
        name: Vec<u8>,
        value: Vec<u8>,
    },
    /// Only the named module can read this data, which is a key's value or the module's own.
    Module {
        module: String,
        key: Option<(u64, Vec<u8>)>,
    },
}

pub struct FileReader<R> {
    input: Input<Recorder<R>>,
    version: u16,
    db: u64,
}

impl<R: Read> FileReader<R> {
    /// Reads no byte beyond the end of the file, so `source` should be buffered.
    pub fn new(source: R) -> Parsed<Self> {
        let recorder = Recorder { source, recent: Vec::new(), offset: 0, sum: CHECKSUM.digest() };
        let mut input = Input::new(recorder, ALLOWANCE_BYTES);
        let header: [u8; 9] = input.array()?;
        let version =
            header.strip_prefix(b"REDIS").and_then(|v| str::from_utf8(v).ok()?.parse().ok());
        match version.ok_or(Fault::Malformed("not an RDB file"))? {
            version @ ..=LATEST_VERSION => Ok(Self { input, version, db: 0 }),
            version => Err(Fault::UnknownVersion(version)),
        }
    }

    /// Returns the bytes read so far.
    pub fn offset(&self) -> u64 {
        self.input.source.offset
    }

    /// Returns the next item, or `None` at the end of the file, once its checksum has been
    /// verified.
    pub fn next_item(&mut self) -> Parsed<Option<Item>> {
        let mut deadline_ms = None;
        loop {
            let input = &mut self.input;
            input.reset_budget(ALLOWANCE_BYTES);
            input.source.take_recent();
            match input.byte()? {
                SELECT_DB => self.db = input.length()?,
                DEADLINE_MS => deadline_ms = Some(input.time_ms()?),
                DEADLINE_SECONDS => {
                    deadline_ms = Some(i64::from(i32::from_le_bytes(input.array()?)) * 1000);
                }
                FREQUENCY => _ = input.byte()?,
                IDLE_TIME => _ = input.length()?,
                TABLE_SIZES => _ = (input.length()?, input.length()?),
                SLOT_SIZES => _ = (input.length()?, input.length()?, input.length()?),
                PROPERTY => {
                    let (name, value) = (input.string()?, input.string()?);
                    return Ok(Some(Item::Property { name, value }));
                }
                FUNCTION => return Ok(Some(Item::Library(input.string()?))),
                FUNCTION_DRAFT => {
                    return Err(Fault::Malformed("functions from a pre-release of Redis 7.0"));
                }
                MODULE_DATA => return self.skip_module_data(None).map(Some),
                END => return self.verify_checksum().map(|()| None),
                form => return self.key(form, deadline_ms).map(Some),
            }
        }
    }

    fn key(&mut self, form: u8, deadline_ms: Option<i64>) -> Parsed<Item> {
        let (db, key) = (self.db, self.input.string()?);
        if form == MODULE_VALUE {
            return self.skip_module_data(Some((db, key)));
        }
        self.input.source.take_recent();
        read_pieces(form, &mut self.input, &mut drop)?;
        let mut body = self.input.source.take_recent();
        body.insert(0, form);
        // To RESTORE, zero means no deadline.
        let deadline_ms = deadline_ms.map(|deadline_ms| deadline_ms.max(1) as u64);
        Ok(Item::Key { db, key, deadline_ms, payload: payload::seal(body, self.version) })
    }

    fn skip_module_data(&mut self, key: Option<(u64, Vec<u8>)>) -> Parsed<Item> {
        let input = &mut self.input;
        let module = module_name(input.length()?);
        loop {
            match input.length()? {
                0 => return Ok(Item::Module { module, key }),
                1 | 2 => _ = input.length()?,
                3 => _ = input.array::<4>()?,
                4 => _ = input.array::<8>()?,
                5 => _ = input.string()?,
                _ => return Err(Fault::Malformed("damaged module data")),
            }
            input.source.take_recent();
        }
    }

    /// Redis writes zero when `rdbchecksum` is off.
    fn verify_checksum(&mut self) -> Parsed<()> {
        if self.version < FIRST_VERSION_WITH_CHECKSUM {
            return Ok(());
        }
        self.input.source.take_recent();
        let computed = self.input.source.sum.clone().finalize();
        match u64::from_le_bytes(self.input.array()?) {
            stated if stated == computed || stated == 0 => Ok(()),
            _ => Err(Fault::Malformed("the checksum is wrong")),
        }
    }
}

/// A module's identifier spells nine letters of six bits, above ten bits of version.
fn module_name(id: u64) -> String {
    const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|at| char::from(LETTERS[(id >> (58 - 6 * at)) as usize & 63])).collect()
}

/// A reader that remembers what is read through it.
struct Recorder<R> {
    source: R,
    recent: Vec<u8>,
    offset: u64,
    /// This is the checksum of all that was read before `recent`.
    sum: Digest<'static, u64, Table<16>>,
}

impl<R> Recorder<R> {
    fn take_recent(&mut self) -> Vec<u8> {
        self.sum.update(&self.recent);
        std::mem::take(&mut self.recent)
    }
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.recent.extend_from_slice(&buffer[..count]);
        self.offset += count as u64;
        Ok(count)
    }
}
