//! Reading by ID, and the options that XREAD and XREADGROUP share.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::Kind;
use causeway_store::value::Stream;
use causeway_store::value::stream::{Direction, Id};

use super::deliver::{Reader, next_claim_ms};
use super::{find_group, ids, no_key_or_group, write_entries};
use crate::access::Wait;
use crate::blocking::Timeout;
use crate::{View, Writer};

const NEEDS_GROUP: Error = Error::fixed(
    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
     <consumer> option.",
);

#[derive(Default)]
struct Options<'a> {
    count: usize,
    timeout: Option<Timeout>,
    /// XREADGROUP gives a group and a consumer.
    reader: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
    min_idle_ms: Option<u64>,
    keys: &'a [&'a [u8]],
    ids: &'a [&'a [u8]],
}

/// The streams that had something to show, and what they showed.
struct Sections {
    count: usize,
    body: Reply,
}

pub fn xlen(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.count(view.stream(args.word()?)?.map_or(0, Stream::len));
    Ok(())
}

pub fn range(view: View, mut args: Args, reply: &mut Reply, direction: Direction) -> Result {
    let (key, from, to) = (args.word()?, args.word()?, args.word()?);
    let ids = match direction {
        Direction::Forward => ids::parse_range(from, to)?,
        Direction::Backward => ids::parse_range(to, from)?,
    };
    let mut count = usize::MAX;
    while args.flag("COUNT") {
        count = args.integer()?.max(0) as usize;
    }
    args.end()?;
    match view.stream(key)? {
        None => reply.array(0),
        Some(_) if count == 0 => reply.nil_array(),
        Some(stream) => write_entries(stream.range(ids, direction).take(count), reply),
    }
    Ok(())
}

pub fn xread(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    let options = Options::parse(args, false, writer.now_ms())?;
    let (mut sections, mut resolved) = (Sections::new(reply), Vec::new());
    for (key, &word) in options.keys.iter().zip(options.ids) {
        let stream = writer.view().stream(key)?;
        let last_id = || stream.map_or(Id::MIN, Stream::last_id);
        let after = match word {
            b"$" => last_id(),
            b"+" => stream.and_then(|stream| stream.top_id()?.previous()).unwrap_or_else(last_id),
            b">" => return Err(NEEDS_GROUP),
            _ => ids::parse(word)?,
        };
        resolved.push(after);
        let entries = stream.map(|stream| stream.range(ids::after(after), Direction::Forward));
        if let Some(entries) = entries.filter(|entries| entries.len() > 0) {
            write_entries(entries.take(options.count), sections.open(key));
            sections.body.check()?;
        }
    }
    if let Some(timeout) = options.timeout.filter(|_| sections.count == 0) {
        // `$` means the last ID now, not when the wait ends.
        let kept = &args.request()[..args.request().len() - resolved.len()];
        let resolved = resolved.iter().map(|id| id.to_string().into_bytes());
        let retry = Some(kept.iter().map(|word| word.to_vec()).chain(resolved).collect());
        writer.wait = Some(Wait { retry, ..timeout.wait(options.keys, Kind::Stream) });
    }
    sections.finish(reply);
    Ok(())
}

pub fn xreadgroup(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    let options = Options::parse(args, true, writer.now_ms())?;
    let (group, consumer) =
        options.reader.ok_or(Error::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    let mut histories = Vec::new();
    for (key, word) in options.keys.iter().zip(options.ids) {
        find_group(writer.view(), key, group)?
            .ok_or_else(|| no_key_or_group(key, group, " in XREADGROUP with GROUP option"))?;
        histories.push(parse_history(word)?);
    }
    let mut sections = Sections::new(reply);
    for (key, history) in options.keys.iter().zip(histories) {
        let reader =
            Reader { key, group, consumer, count: options.count, min_idle_ms: options.min_idle_ms };
        let (count, len) = (sections.count, sections.body.bytes.len());
        let result = match history {
            Some(after) => reader.read_pending(writer, after, sections.open(key)),
            None => reader.read_new(writer, options.no_ack, || sections.open(key)),
        };
        // What the earlier streams have delivered must reach the consumer.
        if count > 0 && result == Err(Error::REPLY_TOO_LARGE) {
            sections.count = count;
            sections.body.bytes.truncate(len);
            break;
        }
        result?;
    }
    if let Some(timeout) = options.timeout.filter(|_| sections.count == 0) {
        let view = writer.view();
        let retry_ms = options.min_idle_ms.and_then(|min_idle_ms| {
            let groups = options.keys.iter().filter_map(|key| find_group(view, key, group).ok()?);
            groups.map(|group| next_claim_ms(&group, min_idle_ms, view.now_ms())).min()
        });
        let wait = timeout.wait(options.keys, Kind::Stream);
        writer.wait = Some(Wait { wake_on_delete: true, retry_ms, ..wait });
    }
    sections.finish(reply);
    Ok(())
}

/// Returns the positions of the keys, which are the first half of the words after STREAMS.
pub fn stream_keys(words: &[&[u8]]) -> Vec<usize> {
    let mut args = Args::new(words, 1);
    while !args.is_empty() && !args.flag("STREAMS") {
        let skipped =
            args.choice(&[("GROUP", 2), ("COUNT", 1), ("BLOCK", 1), ("CLAIM", 1)]).unwrap_or(1);
        (0..skipped).for_each(|_| _ = args.optional());
    }
    (words.len() - args.len()..).take(args.len() / 2).collect()
}

/// Returns the ID after which a consumer reads its pending entries, or `None` for new ones.
fn parse_history(word: &[u8]) -> Result<Option<Id>> {
    let symbol = match word {
        b">" => return Ok(None),
        &[symbol @ (b'$' | b'+')] => char::from(symbol),
        _ => return ids::parse(word).map(Some),
    };
    Err(Error::new(format!(
        "ERR The {symbol} ID is meaningless in the context of XREADGROUP: you want to read the \
         history of this consumer by specifying a proper ID, or use the > ID to get new messages. \
         The {symbol} ID would just return an empty result set."
    )))
}

fn parse_min_idle(args: &mut Args) -> Result<u64> {
    let not_integer = Error::fixed("ERR min-idle-time is not an integer or out of range");
    let ms = args.integer().or(Err(not_integer))?;
    ms.try_into().or(Err(Error::fixed("ERR min-idle-time must be a positive integer")))
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>, for_group: bool, now_ms: u64) -> Result<Self> {
        let needs_group = |option: &str| match for_group {
            true => Ok(()),
            false => Err(Error::new(format!(
                "ERR The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))),
        };
        let mut options = Self { count: usize::MAX, ..Self::default() };
        while !(args.len() > 1 && args.flag("STREAMS")) {
            if args.flag("BLOCK") {
                options.timeout = Some(Timeout::from_ms(args.word()?, now_ms)?);
            } else if args.flag("COUNT") {
                let count = args.integer()?;
                options.count = if count > 0 { count as usize } else { usize::MAX };
            } else if args.flag("GROUP") {
                options.reader = Some((args.word()?, args.word()?));
                needs_group("GROUP")?;
            } else if args.len() > 1 && args.flag("CLAIM") {
                needs_group("CLAIM")?;
                options.min_idle_ms = Some(parse_min_idle(&mut args)?);
            } else if args.flag("NOACK") {
                options.no_ack = true;
                needs_group("NOACK")?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        if !args.len().is_multiple_of(2) {
            let (name, symbol) = (args.name(), if for_group { " or '>'" } else { ", '+', or '$'" });
            return Err(Error::new(format!(
                "ERR Unbalanced '{name}' list of streams: for each stream key an ID{symbol} \
                 must be specified."
            )));
        }
        (options.keys, options.ids) = (args.take(args.len() / 2)?, args.rest());
        Ok(options)
    }
}

impl Sections {
    fn new(reply: &Reply) -> Self {
        Self { count: 0, body: reply.section() }
    }

    /// The caller writes the stream's entries next.
    fn open(&mut self, key: &[u8]) -> &mut Reply {
        self.count += 1;
        if !self.body.is_resp3() {
            self.body.array(2);
        }
        self.body.bulk(key);
        &mut self.body
    }

    fn finish(self, reply: &mut Reply) {
        match self.count {
            0 => reply.nil_array(),
            count if reply.is_resp3() => reply.map(count),
            count => reply.array(count),
        }
        reply.append(&self.body);
    }
}
