//! Reads one file: an RDB file, a log of requests, or the first followed by the second.

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Take};
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, bail, ensure};
use causeway_rdb::{FileReader, Item};
use causeway_store::number::parse_integer;

use crate::migrate::replay::{Unit, Words, is_whole};

/// A line that gives a length has a sign, twenty digits at most, and its end.
const MAX_LINE_BYTES: u64 = 23;

pub enum Record {
    Item(Item),
    Unit(Unit),
}

/// A log ends in the middle of a request or a transaction, as after a crash or a broken copy.
pub struct TornTail {
    path: PathBuf,
    bytes: u64,
}

impl fmt::Display for TornTail {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (bytes, path) = (self.bytes, self.path.display());
        write!(out, "the last {bytes} bytes of {path} are an unfinished write")
    }
}

pub struct Part {
    path: PathBuf,
    file: File,
    /// The file had this length when it was opened, and no reading goes further.
    bytes: u64,
}

type Input<'a> = BufReader<Take<&'a File>>;
type Visit<'a> = &'a mut dyn FnMut(Record, u64) -> Result<()>;

impl Part {
    pub fn open(path: PathBuf) -> Result<Self> {
        let unreadable = || format!("cannot read {}", path.display());
        let is_regular = path.metadata().with_context(unreadable)?.is_file();
        ensure!(is_regular, "{} is not a regular file", path.display());
        let file = File::open(&path).with_context(unreadable)?;
        Ok(Self { bytes: file.metadata()?.len(), file, path })
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn modified(&self) -> Option<SystemTime> {
        self.file.metadata().ok()?.modified().ok()
    }

    /// Returns when an RDB file was made, which a copy of it does not change.
    pub fn saved(&self) -> Option<SystemTime> {
        let mut reader = FileReader::new(self.input().ok()?).ok()?;
        while let Item::Property { name, value } = reader.next_item().ok()?? {
            if name == b"ctime" {
                let seconds = parse_integer(&value)?.try_into().ok()?;
                return UNIX_EPOCH.checked_add(Duration::from_secs(seconds));
            }
        }
        None
    }

    pub fn read(&self, visit: Visit) -> Result<Option<TornTail>> {
        let mut input = self.input()?;
        if !starts_log(&mut input)? {
            let start = input.fill_buf()?;
            ensure!(
                start.starts_with(b"REDIS") || start.starts_with(b"VALKEY"),
                "{} is not an RDB file or an append-only file",
                self.path.display()
            );
            let is_preamble = self.read_items(&mut input, visit)?;
            // What follows a plain RDB file, such as the mark that ends a transfer, is not data.
            if !is_preamble && !starts_log(&mut input)? {
                return Ok(None);
            }
        }
        self.read_units(&mut input, visit)
    }

    /// Returns whether the file says that it begins a log.
    fn read_items(&self, input: &mut Input, visit: Visit) -> Result<bool> {
        let mut reader = FileReader::new(input).with_context(|| self.unreadable(0))?;
        let mut is_preamble = false;
        while let Some(item) =
            reader.next_item().with_context(|| self.unreadable(reader.offset()))?
        {
            is_preamble |= matches!(&item, Item::Property { name, value }
                if name.starts_with(b"aof-") && value == b"1");
            visit(Record::Item(item), reader.offset())?;
        }
        Ok(is_preamble)
    }

    fn read_units(&self, input: &mut Input, visit: Visit) -> Result<Option<TornTail>> {
        let (mut unit, mut whole_bytes) = (Unit::new(), self.offset(input));
        while let Some(&first) = input.fill_buf()?.first() {
            let start = self.offset(input);
            if first == b'#' {
                // This is an annotation, such as a time stamp.
                input.skip_until(b'\n')?;
            } else {
                match read_request(input) {
                    Ok(Some(request)) => unit.push(request),
                    Ok(None) => break,
                    Err(error) => return Err(error.context(self.unreadable(start))),
                }
            }
            if is_whole(&unit) {
                visit(Record::Unit(std::mem::take(&mut unit)), self.offset(input))?;
            }
            if unit.is_empty() {
                whole_bytes = self.offset(input);
            }
        }
        let bytes = self.bytes - whole_bytes;
        Ok((bytes > 0).then(|| TornTail { path: self.path.clone(), bytes }))
    }

    fn input(&self) -> io::Result<Input<'_>> {
        (&self.file).rewind()?;
        Ok(BufReader::with_capacity(64 << 10, (&self.file).take(self.bytes)))
    }

    fn offset(&self, input: &Input) -> u64 {
        self.bytes - input.get_ref().limit() - input.buffer().len() as u64
    }

    fn unreadable(&self, offset: u64) -> String {
        format!("cannot read {} at offset {offset}", self.path.display())
    }
}

/// An empty file is a log too.
fn starts_log(input: &mut Input) -> io::Result<bool> {
    Ok(matches!(input.fill_buf()?.first(), None | Some(b'*' | b'#')))
}

/// Returns `None` if the file ends first.
fn read_request(input: &mut Input) -> Result<Option<Words>> {
    let Some(count) = read_length(input, b'*')? else { return Ok(None) };
    ensure!(count > 0, "a request is empty");
    let mut request = Words::new();
    for _ in 0..count {
        let Some(length) = read_length(input, b'$')? else { return Ok(None) };
        let mut word = Vec::with_capacity(length.min(1 << 16) as usize + 2);
        if (input.by_ref().take(length + 2).read_to_end(&mut word)? as u64) < length + 2 {
            return Ok(None);
        }
        if !word.ends_with(b"\r\n") {
            return torn_if_zeroed(input, &word, anyhow!("an argument does not have its length"));
        }
        word.truncate(word.len() - 2);
        request.push(word);
    }
    Ok(Some(request))
}

/// Returns `None` if the file ends first.
fn read_length(input: &mut Input, sign: u8) -> Result<Option<u64>> {
    let mut line = Vec::new();
    input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    let digits = line.strip_prefix(&[sign]).and_then(|rest| rest.strip_suffix(b"\r\n"));
    match digits.and_then(parse_integer).map(u64::try_from) {
        Some(Ok(length)) => Ok(Some(length)),
        _ if !line.ends_with(b"\n") && input.fill_buf()?.is_empty() => Ok(None),
        _ => torn_if_zeroed(input, &line, anyhow!("a request is malformed")),
    }
}

/// After a crash, a file may have zeros in place of the pages that were last written.
fn torn_if_zeroed<T>(input: &mut Input, last: &[u8], damage: anyhow::Error) -> Result<Option<T>> {
    if last.ends_with(&[0]) && input.bytes().all(|byte| byte.is_ok_and(|byte| byte == 0)) {
        return Ok(None);
    }
    bail!(damage)
}
