//! Reads an RDB file of Redis, Valkey or KeyDB.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};

use causeway_store::number::parse_integer;
use crc::{Digest, Table};

use super::{ALLOWANCE_BYTES, DEADLINE_MS, END, SELECT_DB};
use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::later::{self, Dialect, Outcome, Templates, field_deadline_ms};
use crate::module::{self, ModuleType};
use crate::object::Object;
use crate::payload::{self, CHECKSUM, FUNCTION, FUNCTION_DRAFT, LATEST_VERSION};

#[cfg(test)]
mod tests;

/// Forms of values count up from 0, and markers down from 255.
const LOWEST_MARKER: u8 = 128;
const REDIS_HASH_TEMPLATE: u8 = 242;
const REDIS_KEY_METADATA: u8 = 243;
const VALKEY_SLOT_IMPORT: u8 = 243;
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
    /// No value here can stand for this key's, whose type `kind` names.
    Foreign {
        db: u64,
        key: Vec<u8>,
        kind: &'static str,
    },
    /// The key follows as an item of its own, less the part that this names.
    Part {
        db: u64,
        key: Vec<u8>,
        part: &'static str,
    },
}

pub struct FileReader<R> {
    input: Input<Recorder<R>>,
    dialect: Dialect,
    version: u16,
    db: u64,
    templates: Templates,
    next_key: KeyPrefix,
    /// The last of these is held back until the next is read, since KeyDB adds to a key after it.
    ready: VecDeque<Item>,
    member_deadlines: MemberDeadlines,
    has_ended: bool,
}

/// What the markers before a key have said of it. KeyDB puts a property between them and the key.
#[derive(Default)]
struct KeyPrefix {
    deadline_ms: Option<i64>,
    has_metadata: bool,
}

/// KeyDB follows a key with two properties for each member that expires: its name and its deadline.
#[derive(Default)]
struct MemberDeadlines {
    named: Option<Vec<u8>>,
    by_name: BTreeMap<Vec<u8>, u64>,
}

impl<R: Read> FileReader<R> {
    /// Reads no byte beyond the end of the file, so `source` should be buffered.
    pub fn new(source: R) -> Parsed<Self> {
        let recorder = Recorder { source, recent: Vec::new(), offset: 0, sum: CHECKSUM.digest() };
        let mut input = Input::new(recorder, ALLOWANCE_BYTES);
        let header: [u8; 9] = input.array()?;
        let version = |magic: &[u8]| str::from_utf8(header.strip_prefix(magic)?).ok()?.parse().ok();
        let (dialect, version) = (version(b"REDIS").map(|it| (Dialect::Redis, it)))
            .or_else(|| Some((Dialect::Valkey, version(b"VALKEY")?)))
            .ok_or(Fault::Malformed("not an RDB file"))?;
        Ok(Self {
            input,
            dialect,
            version,
            db: 0,
            templates: Templates::new(),
            next_key: KeyPrefix::default(),
            ready: VecDeque::new(),
            member_deadlines: MemberDeadlines::default(),
            has_ended: false,
        })
    }

    /// Returns the bytes read so far.
    pub fn offset(&self) -> u64 {
        self.input.source.offset
    }

    /// Returns the next item, or `None` at the end of the file, once its checksum has been
    /// verified.
    pub fn next_item(&mut self) -> Parsed<Option<Item>> {
        while self.ready.len() < 2 && !self.has_ended {
            self.read_record()?;
        }
        Ok(self.ready.pop_front())
    }

    fn read_record(&mut self) -> Parsed<()> {
        let (input, is_redis) = (&mut self.input, self.dialect == Dialect::Redis);
        input.reset_budget(ALLOWANCE_BYTES);
        input.source.take_recent();
        match input.byte()? {
            SELECT_DB => self.db = input.length()?,
            DEADLINE_MS => self.next_key.deadline_ms = Some(input.time_ms()?),
            DEADLINE_SECONDS => {
                let seconds = i32::from_le_bytes(input.array()?);
                self.next_key.deadline_ms = Some(i64::from(seconds) * 1000);
            }
            FREQUENCY => _ = input.byte()?,
            IDLE_TIME => _ = input.length()?,
            TABLE_SIZES => _ = (input.length()?, input.length()?),
            SLOT_SIZES => _ = (input.length()?, input.length()?, input.length()?),
            PROPERTY => self.read_property()?,
            FUNCTION => {
                let source = input.string()?;
                self.add(Item::Library(source))?;
            }
            FUNCTION_DRAFT => {
                return Err(Fault::Malformed("functions from a pre-release of Redis 7.0"));
            }
            MODULE_DATA => self.read_module_data()?,
            REDIS_HASH_TEMPLATE if is_redis => {
                self.templates.insert(input.length()?, input.sequence(Input::string)?);
            }
            REDIS_KEY_METADATA if is_redis => {
                for _ in 0..input.length()? {
                    let _class: [u8; 4] = input.array()?;
                    skip_module_values(input)?;
                    self.next_key.has_metadata = true;
                }
            }
            VALKEY_SLOT_IMPORT if !is_redis => {
                return Err(Fault::Malformed(
                    "it was saved while slots were moving to that server, and has only a part of \
                     their keys",
                ));
            }
            END => {
                self.verify_checksum()?;
                self.complete_last_key()?;
                self.has_ended = true;
            }
            marker @ LOWEST_MARKER.. => return Err(self.unknown(format!("the marker {marker}"))),
            form => self.read_key(form)?,
        }
        Ok(())
    }

    fn read_property(&mut self) -> Parsed<()> {
        let (name, value) = (self.input.string()?, self.input.string()?);
        let members = &mut self.member_deadlines;
        match &name[..] {
            b"keydb-subexpire-key" => members.named = Some(value),
            b"keydb-subexpire-when" => {
                let member = members.named.take().zip(parse_integer(&value));
                let (name, at_ms) = member.ok_or(Fault::Malformed("a damaged TTL of a member"))?;
                members.by_name.insert(name, field_deadline_ms(at_ms));
            }
            _ => self.add(Item::Property { name, value })?,
        }
        Ok(())
    }

    fn read_key(&mut self, form: u8) -> Parsed<()> {
        let (db, key) = (self.db, self.input.string()?);
        let prefix = std::mem::take(&mut self.next_key);
        self.input.source.take_recent();
        let (payload, outcome) = if form == module::FORM {
            let module = ModuleType(self.input.length()?).name();
            skip_module_values(&mut self.input)?;
            let payload = self.recorded_payload(form);
            if payload::decode_pieces(&payload, ALLOWANCE_BYTES, drop).is_err() {
                return self.add(Item::Module { module, key: Some((db, key)) });
            }
            (payload, Outcome::Whole)
        } else {
            self.read_value(form).map_err(|fault| match fault {
                Fault::UnknownType(form) => {
                    let key = key[..key.len().min(200)].escape_ascii();
                    self.unknown(format!("the type {form} of key \"{key}\" in database {db}"))
                }
                other => other,
            })?
        };
        match outcome {
            Outcome::Whole => {}
            Outcome::Without(part) => self.add(Item::Part { db, key: key.clone(), part })?,
            Outcome::Foreign(kind) => return self.add(Item::Foreign { db, key, kind }),
        }
        if prefix.has_metadata {
            self.add(Item::Part { db, key: key.clone(), part: "the metadata of modules" })?;
        }
        // To RESTORE, zero means no deadline.
        let deadline_ms = prefix.deadline_ms.map(|deadline_ms| deadline_ms.max(1) as u64);
        self.add(Item::Key { db, key, deadline_ms, payload })
    }

    /// Returns a payload in a form of Redis 7.4, which members of every release take.
    fn read_value(&mut self, form: u8) -> Parsed<(Vec<u8>, Outcome)> {
        let (dialect, mut pieces) = (self.dialect, Vec::new());
        let mut take = |piece| pieces.extend((!dialect.shares(form)).then_some(piece));
        let outcome = dialect.read_pieces(form, &mut self.input, &self.templates, &mut take)?;
        if dialect.shares(form) {
            return Ok((self.recorded_payload(form), outcome));
        }
        Ok((payload::encode(&later::join(pieces)), outcome))
    }

    fn recorded_payload(&mut self, form: u8) -> Vec<u8> {
        let mut body = self.input.source.take_recent();
        body.insert(0, form);
        payload::seal(body, self.version.min(LATEST_VERSION))
    }

    /// A loaded module may save its data even when it has none, as counts that are all zero.
    fn read_module_data(&mut self) -> Parsed<()> {
        let module = ModuleType(self.input.length()?).name();
        let _when = (self.input.length()?, self.input.length()?);
        if skip_module_values(&mut self.input)? {
            self.add(Item::Module { module, key: None })?;
        }
        Ok(())
    }

    fn add(&mut self, item: Item) -> Parsed<()> {
        self.complete_last_key()?;
        self.ready.push_back(item);
        Ok(())
    }

    /// Gives the last key the deadlines of its members, which only a hash can keep.
    fn complete_last_key(&mut self) -> Parsed<()> {
        let deadlines = std::mem::take(&mut self.member_deadlines.by_name);
        let last = self.ready.back_mut().filter(|_| !deadlines.is_empty());
        let Some(Item::Key { db, key, payload, .. }) = last else { return Ok(()) };
        let object = payload::decode(payload, ALLOWANCE_BYTES);
        match object.or(Err(Fault::Malformed("TTLs of members for a key that has none")))? {
            Object::Hash(mut fields) => {
                fields.iter_mut().for_each(|it| it.deadline_ms = deadlines.get(&it.name).copied());
                *payload = payload::encode(&Object::Hash(fields));
            }
            _ => {
                let part = Item::Part { db: *db, key: key.clone(), part: "the TTLs of members" };
                self.ready.insert(self.ready.len() - 1, part);
            }
        }
        Ok(())
    }

    fn unknown(&self, what: String) -> Fault {
        let server = if self.dialect == Dialect::Valkey { "Valkey" } else { "Redis" };
        Fault::Unknown { what, server, version: self.version }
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

/// Reads what a module saved, up to its end mark. Returns whether that was more than zeros.
fn skip_module_values<R: Read>(input: &mut Input<R>) -> Parsed<bool> {
    let mut has_content = false;
    loop {
        has_content |= match input.length()? {
            0 => return Ok(has_content),
            1 | 2 => input.length()? != 0,
            3 => input.array::<4>()? != [0; 4],
            4 => input.array::<8>()? != [0; 8],
            5 => !input.string()?.is_empty(),
            _ => return Err(Fault::Malformed("damaged module data")),
        };
    }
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
