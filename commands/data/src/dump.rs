//! DUMP and RESTORE.

use causeway_polog::Fills;
use causeway_rdb::module::ModuleValue;
use causeway_rdb::object::{Object, Piece};
use causeway_rdb::payload;
use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Space;
use causeway_store::number::parse_integer;

use crate::table::{Command, Flags, Rule};
use crate::{View, Writer, json, merge};

pub const COMMANDS: &[Command] = &[
    Command::read("dump", 2, dump)
        .summary("Serializes a value in Redis's format.")
        .differs("Uses plain, uncompressed encodings, which Redis reads but would not choose."),
    Command::write("restore", -4, restore, Rule::Key)
        .grows()
        .flags(Flags::DANGEROUS)
        .summary("Creates a key from the result of DUMP.")
        .differs("IDLETIME and FREQ take effect on this member only."),
    Command::write("restore-asking", -4, restore, Rule::Key)
        .grows()
        .flags(Flags::DANGEROUS)
        .summary("Works as RESTORE. MIGRATE sends it from a node of a Redis Cluster."),
    Command::write("restore-merge", -4, merge::restore_merge, Rule::Element)
        .grows()
        .flags(Flags::DANGEROUS)
        .summary("Joins the result of DUMP to a key's value, and lists what clashes.")
        .differs("Not in Redis."),
];

fn dump(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let object = view.entry(args.word()?).map(|entry| Object::of(entry.value(), view.now_ms()));
    reply.bulk_or_nil(object.as_ref().map(payload::encode));
    Ok(())
}

fn restore(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, ttl, payload) = (args.word()?, args.word()?, args.word()?);
    let options = Options::parse(args)?;
    if !options.replace && writer.view().peek(key).is_some() {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let now_ms = writer.now_ms();
    let ttl_ms = u64::try_from(parse_integer(ttl).ok_or(Error::NOT_INTEGER)?)
        .or(Err(Error::fixed("ERR Invalid TTL value, must be >= 0")))?;
    let start_ms = if options.is_ttl_absolute { 0 } else { now_ms };
    let deadline_ms = (ttl_ms > 0).then(|| (start_ms + ttl_ms).min(i64::MAX as u64));
    let (text, cells) = decode(writer, payload)?;
    cells.kind().map_or(Ok(()), |kind| writer.require(kind))?;

    let is_empty = text.is_none() && cells.cell_count() == 0;
    if is_empty || deadline_ms.is_some_and(|deadline_ms| deadline_ms <= now_ms) {
        if writer.delete(key) {
            writer.notify(key, Event::Del);
        }
    } else {
        match text {
            Some(text) => writer.put(key, &text, deadline_ms),
            None => writer.replace(key, cells, deadline_ms),
        }
        options.set_usage(writer.view(), key);
        writer.notify(key, Event::Restore);
    }
    reply.ok();
    Ok(())
}

/// Returns a string, or else the cells of a collection, less the fields that have expired.
fn decode(writer: &mut Writer, payload: &[u8]) -> Result<(Option<Vec<u8>>, Fills)> {
    let (mut text, mut list, now_ms) = (None, writer.new_list(), writer.now_ms());
    let (mut cells, mut deadlines) = (Fills::default(), Fills::default());
    let mut document = None;
    payload::decode_pieces(
        payload,
        writer.settings.proto_max_bulk_len as u64,
        |piece| match piece {
            Piece::String(bytes) => text = Some(bytes),
            Piece::Module(ModuleValue::Json(json)) => document = Some(json),
            Piece::Item(item) => list.push(&item),
            piece => piece.for_each_cell(now_ms, |cell, content| match cell.space {
                // A fill holds cells of one space, so alternating spaces would need many.
                Space::FieldDeadline => deadlines.push(cell, content),
                _ => cells.push(cell, content),
            }),
        },
    )?;
    if let Some(document) = document {
        cells = json::cells_from_text(writer, &document)?;
    }
    cells.append(deadlines);
    cells.append(list.cells);
    Ok((text, cells))
}

#[derive(Default)]
struct Options {
    replace: bool,
    is_ttl_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        const BAD_IDLE: Error = Error::fixed("ERR Invalid IDLETIME value, must be >= 0");
        const BAD_FREQ: Error = Error::fixed("ERR Invalid FREQ value, must be >= 0 and <= 255");
        let mut options = Self::default();
        while !args.is_empty() {
            if args.flag("replace") {
                options.replace = true;
            } else if args.flag("absttl") {
                options.is_ttl_absolute = true;
            } else if options.frequency.is_none() && args.flag("idletime") {
                options.idle_seconds = Some(args.integer()?.try_into().or(Err(BAD_IDLE))?);
            } else if options.idle_seconds.is_none() && args.flag("freq") {
                options.frequency = Some(args.integer()?.try_into().or(Err(BAD_FREQ))?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }

    fn set_usage(&self, view: View, key: &[u8]) {
        let Some(entry) = view.peek(key) else { return };
        let usage = view.database().usage();
        self.idle_seconds.into_iter().for_each(|seconds| usage.set_idle_seconds(entry, seconds));
        self.frequency.into_iter().for_each(|frequency| usage.set_frequency(entry, frequency));
    }
}
