//! Foresees how many bytes of operations some commands will issue, without running them.
//!
//! At feature level 1 a message must fit one frame, and an operation cannot be taken back. So a
//! command or a transaction is refused beforehand if its forecast is too large.
//!
//! Most commands send little more than their own words. Those that copy or remove stored cells are
//! charged for these cells too, as found now or as earlier commands of the transaction may leave
//! them. Where the figure is not exact it errs upward, except that the cells which a command would
//! remove now stand for those that it removes after an earlier command, or at random.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Range;

use causeway_data::table::Flags;
use causeway_data::{View, keys, list, sorted_set};
use causeway_store::delta::MAX_STRING_BYTES;
use causeway_store::keyspace::Entry;
use causeway_store::number;
use causeway_store::value::Value;
use causeway_store::value::sorted_set::Direction;

use crate::rows::Row;

/// This covers the events, deadlines and bookkeeping of one command.
const COMMAND_BYTES: usize = 192;
/// This covers what turns a word into an operation, such as a list position.
const WORD_BYTES: usize = 32;
/// This covers an operation on a cell, without the cell's name and content.
const CELL_BYTES: usize = 8;
/// This covers an operation on a stream's entry or pending entry, without the names of group and
/// consumer.
const STREAM_CELL_BYTES: usize = 64;
/// This covers an operation that raises every register of a HyperLogLog.
const REGISTERS_BYTES: usize = 64 << 10;

pub(super) struct Forecast<'a> {
    view: View<'a>,
    bytes: usize,
    /// Keys are told apart by name alone, since a key may move between databases.
    keys: BTreeMap<&'a [u8], Changes>,
    /// An earlier command may have put an element this long at an end of a list.
    longest_element: usize,
}

/// Records what earlier commands of the transaction may have done to a key.
#[derive(Clone, Copy, Default)]
struct Changes {
    /// A value of up to this size may have replaced the key.
    copied_bytes: usize,
    added_bytes: usize,
    /// The removal of this many of the copied and added bytes has not been charged yet.
    removable_bytes: usize,
    removed_cells: usize,
}

impl<'a> Forecast<'a> {
    pub fn new(view: View<'a>) -> Self {
        Self { view, bytes: 0, keys: BTreeMap::new(), longest_element: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds the next command, whose arity has been checked.
    pub fn add(&mut self, row: &Row, words: &[&'a [u8]]) {
        if row.name == "select"
            && let Some(Ok(db)) = number::parse_integer(words[1]).map(keys::db_index)
        {
            self.view.db = db;
        }
        if !row.has(Flags::WRITE | Flags::MAY_REPLICATE) {
            return;
        }
        // A word can travel twice, as a multi-value string or a field with a deadline does.
        let own =
            COMMAND_BYTES + words.iter().map(|word| 2 * word.len() + WORD_BYTES).sum::<usize>();
        self.charge(own);
        let keys: Vec<_> = row.keys_of(words).collect();
        if let Some((destinations, bytes)) = self.copied(row, words, &keys) {
            self.charge(bytes);
            for key in destinations {
                let changes = self.keys.entry(key).or_default();
                changes.copied_bytes = changes.copied_bytes.max(bytes);
                changes.removable_bytes = changes.removable_bytes.max(bytes);
            }
            return;
        }
        let written = self.written(row, words, &keys);
        self.charge(written);
        let added = (own + padding(row, words)).saturating_add(written);
        for key in keys {
            let removed = self.removed(row, words, key);
            self.charge(removed);
            let changes = self.keys.entry(key).or_default();
            changes.added_bytes = changes.added_bytes.saturating_add(added);
            changes.removable_bytes = changes.removable_bytes.saturating_add(added);
        }
        self.longest_element =
            words.iter().fold(self.longest_element, |most, it| most.max(it.len()));
    }

    fn charge(&mut self, bytes: usize) {
        self.bytes = self.bytes.saturating_add(bytes);
    }

    /// If the command replaces keys with a value that is not in its words, returns those keys and
    /// the size of the value.
    fn copied<'k>(
        &self,
        row: &Row,
        words: &[&[u8]],
        keys: &'k [&'a [u8]],
    ) -> Option<(&'k [&'a [u8]], usize)> {
        let (first, rest) = keys.split_at_checked(1)?;
        let whole = |key: &&[u8]| self.size(key, contents_bytes);
        // A score or a position may be added to each element.
        let widened = |key: &&[u8]| {
            self.size(key, |entry| contents_bytes(entry) + entry.cell_count() * WORD_BYTES)
        };
        // Reading all of a sorted set would cost more than a command that stores a part of it.
        let part = |key: &&[u8]| {
            self.size(key, |entry| entry.heap_bytes() + entry.cell_count() * CELL_BYTES)
        };
        let cells = |key: &&&[u8]| self.view.peek(key).map_or(usize::MAX, Entry::cell_count);
        Some(match row.full_name.as_str() {
            "move" | "mesh|repair" => (first, whole(&first[0])),
            "rename" | "renamenx" | "copy" => (rest, whole(&first[0])),
            "sort" if !rest.is_empty() => (rest, widened(&first[0])),
            "georadius" | "georadiusbymember" if !rest.is_empty() => (rest, part(&first[0])),
            "zrangestore" | "geosearchstore" => (first, rest.first().map_or(0, part)),
            "sdiffstore" | "zdiffstore" => (first, rest.first().map_or(0, widened)),
            "sinterstore" | "zinterstore" => {
                (first, rest.iter().min_by_key(cells).map_or(0, widened))
            }
            "sunionstore" | "zunionstore" => {
                let sources = BTreeSet::from_iter(rest);
                (first, sources.into_iter().map(widened).fold(0, usize::saturating_add))
            }
            "bitop" => (first, rest.iter().map(whole).max().unwrap_or(0)),
            "restore" | "restore-asking" => {
                (first, restored_bytes(words[3], self.view.settings.proto_max_bulk_len))
            }
            _ => return None,
        })
    }

    fn size(&self, key: &[u8], measure: impl Fn(&Entry) -> usize) -> usize {
        let changes = self.keys.get(key).copied().unwrap_or_default();
        let stored = self.view.peek(key).map_or(0, measure);
        stored.max(changes.copied_bytes).saturating_add(changes.added_bytes)
    }

    /// Returns the size of the cells that a command sets or edits beyond those that its words spell
    /// out.
    fn written(&mut self, row: &Row, words: &[&[u8]], keys: &[&[u8]]) -> usize {
        let stream_cells = |most: usize, names: &[&[u8]]| {
            let each = STREAM_CELL_BYTES + names.iter().map(|name| name.len()).sum::<usize>();
            let cells = |key: &&[u8]| {
                self.size(key, |it| it.cell_count() * STREAM_CELL_BYTES) / STREAM_CELL_BYTES
            };
            keys.iter()
                .map(|key| cells(key).min(most).saturating_mul(each))
                .fold(0, usize::saturating_add)
        };
        match row.full_name.as_str() {
            "lmove" | "blmove" | "rpoplpush" | "brpoplpush" => {
                if let Some(Value::List(list)) = self.view.peek(words[1]).map(Entry::value) {
                    let ends = [0, list.len() - 1].into_iter().filter_map(|at| list.get(at));
                    self.longest_element =
                        ends.fold(self.longest_element, |most, (_, it)| most.max(it.len()));
                }
                self.longest_element
            }
            "pfmerge" | "pfdebug" => REGISTERS_BYTES,
            "xreadgroup" => {
                let most = option(words, "COUNT").filter(|&count| count > 0);
                stream_cells(most.unwrap_or(usize::MAX), &words[2..4])
            }
            "xautoclaim" => stream_cells(option(words, "COUNT").unwrap_or(100), &words[2..4]),
            "xclaim" => stream_cells(words.len(), &words[2..4]),
            "xackdel" | "xdelex" | "xtrim" | "xadd"
                if words.iter().any(|word| word.eq_ignore_ascii_case(b"DELREF")) =>
            {
                self.size(words[1], |entry| pending_bytes(entry, row, words))
            }
            "xack" | "xackdel" | "xdelex" => stream_cells(2 * words.len(), &words[2..3]),
            "xgroup|destroy" | "xgroup|delconsumer" => stream_cells(usize::MAX, &words[3..4]),
            _ => 0,
        }
    }

    /// Returns the size of the names of the cells that a command removes without naming them. No
    /// cell is charged twice.
    fn removed(&mut self, row: &Row, words: &[&[u8]], key: &'a [u8]) -> usize {
        let entry = self.view.peek(key);
        let Some(ranks) = removed_ranks(row, words, entry) else { return 0 };
        let changes = self.keys.entry(key).or_default();
        let mut bytes = mem::take(&mut changes.removable_bytes);
        for (entry, ranks) in entry.into_iter().cycle().zip(ranks) {
            let count = ranks.len().min(entry.cell_count().saturating_sub(changes.removed_cells));
            changes.removed_cells += count;
            bytes = bytes.saturating_add(names_bytes(entry, ranks.start..ranks.start + count));
        }
        bytes
    }
}

/// Returns the ranks of the cells that a command removes, or `None` if it names whatever it
/// removes.
fn removed_ranks(row: &Row, words: &[&[u8]], entry: Option<&Entry>) -> Option<[Range<usize>; 2]> {
    let value = entry.map(Entry::value);
    let len = match value {
        Some(Value::Stream(stream)) => stream.len(),
        _ => entry.map_or(0, Entry::cell_count),
    };
    let integer = |at: usize| words.get(at).and_then(|word| number::parse_integer(word));
    let count = |at: usize| integer(at).map_or(1, |count| count.unsigned_abs() as usize);
    let (head, tail) = (|count: usize| 0..count.min(len), |count| len.saturating_sub(count)..len);
    let has = |keyword: &str| words.iter().any(|it| it.eq_ignore_ascii_case(keyword.as_bytes()));
    let ranks = match (row.name, value) {
        ("lpop" | "spop" | "zpopmin", _) => head(count(2)),
        ("rpop" | "zpopmax", _) => tail(count(2)),
        ("blpop" | "bzpopmin", _) => head(1),
        ("brpop" | "bzpopmax", _) => tail(1),
        ("lmpop" | "blmpop" | "zmpop" | "bzmpop", _) => {
            let count = option(words, "COUNT").unwrap_or(1);
            if has("RIGHT") || has("MAX") { tail(count) } else { head(count) }
        }
        ("ltrim", _) => {
            let kept = list::index_range(integer(2)?, integer(3)?, len);
            return Some([0..kept.start, kept.end..len]);
        }
        ("lrem", Some(Value::List(list))) if count(2) == 0 => {
            head(list.iter().filter(|element| *element == words[3]).count())
        }
        ("lrem", _) => head(count(2)),
        ("zremrangebyrank" | "zremrangebyscore" | "zremrangebylex", value) => match value {
            Some(Value::SortedSet(set)) => sorted_set::remove::ranks_of(row.name, words, set)?,
            _ => 0..0,
        },
        ("xadd" | "xtrim", _) if has("MINID") => head(len),
        ("xadd" | "xtrim", _) => head((len + 1).saturating_sub(option(words, "MAXLEN")?)),
        _ => return None,
    };
    Some([ranks, 0..0])
}

/// Returns the number after a keyword, and after the `~` or `=` that may follow it.
fn option(words: &[&[u8]], keyword: &str) -> Option<usize> {
    let after = |at: usize| words[at + 1..].iter().find(|word| !matches!(**word, b"~" | b"="));
    let places = (1..words.len()).filter(|&at| words[at].eq_ignore_ascii_case(keyword.as_bytes()));
    places.filter_map(|at| number::parse_integer(after(at)?)?.try_into().ok()).max()
}

/// Returns how long a command may make a string without sending its bytes.
fn padding(row: &Row, words: &[&[u8]]) -> usize {
    let offset = |word: &[u8]| number::parse_integer(word).map_or(0, |it| it.max(0) as usize);
    let bytes = match row.name {
        "setrange" => offset(words[2]),
        "setbit" => offset(words[2]) / 8,
        "bitfield" => {
            // An offset follows a type such as `u8`, and counts fields if it starts with `#`.
            let pairs =
                words.windows(2).filter(|it| matches!(it[0], [b'i' | b'u' | b'I' | b'U', ..]));
            let offsets = pairs.map(|pair| match pair[1] {
                [b'#', fields @ ..] => offset(fields).saturating_mul(8),
                bits => offset(bits) / 8,
            });
            offsets.max().unwrap_or(0)
        }
        "pfadd" => REGISTERS_BYTES / 4,
        _ => 0,
    };
    bytes.min(MAX_STRING_BYTES)
}

/// A payload may be compressed, and a collection may spell an element in two bytes.
fn restored_bytes(payload: &[u8], longest_string: usize) -> usize {
    const COMPRESSION: usize = 88;
    const SPELLING: usize = 16;
    let (len, is_string) = (payload.len(), payload.first() == Some(&0));
    if is_string {
        (len * COMPRESSION).min(len + longest_string)
    } else {
        (len * COMPRESSION * SPELLING).min(len * SPELLING + longest_string)
    }
}

/// Returns the size of the removals that DELREF may make, of entries and from every group.
fn pending_bytes(entry: &Entry, row: &Row, words: &[&[u8]]) -> usize {
    let Value::Stream(stream) = entry.value() else { return 0 };
    let trimmed = removed_ranks(row, words, Some(entry)).map(|[ranks, _]| ranks.len());
    let most = trimmed.unwrap_or(words.len());
    let of_groups = stream.groups().map(|group| {
        group.pending_count(None).min(most) * (STREAM_CELL_BYTES + group.name().len())
    });
    of_groups.sum::<usize>() + 2 * words.len() * STREAM_CELL_BYTES
}

fn contents_bytes(entry: &Entry) -> usize {
    let mut bytes = 0;
    entry.for_each_cell(&mut |cell, content| bytes += CELL_BYTES + cell.name.len() + content.len());
    bytes
}

fn names_bytes(entry: &Entry, ranks: Range<usize>) -> usize {
    let count = ranks.len();
    let names = match entry.value() {
        Value::List(list) => list.items(ranks).map(|(position, _)| position.len()).sum(),
        Value::SortedSet(set) => set.range(ranks, Direction::Forward).map(|it| it.0.len()).sum(),
        Value::Set(set) => set.iter().take(count).map(|member| member.len()).sum(),
        Value::Stream(_) => count * STREAM_CELL_BYTES / 2,
        _ => 0,
    };
    names + count * CELL_BYTES
}
