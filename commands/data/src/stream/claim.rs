//! Moving pending entries to another consumer.

use std::collections::{BTreeMap, BTreeSet};

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::number;
use causeway_store::value::stream::{Direction, EntryId, Group, Id, Part, Pending};

use super::editor::Editor;
use super::{ids, require_group, write_entry, write_id};
use crate::Writer;

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = i64::MAX as usize / 16;
/// XAUTOCLAIM looks at this many pending entries for each that it may claim.
const LOOKS_PER_CLAIM: usize = 10;

/// What a claim asks for, and then what it has decided.
#[derive(Default)]
struct Claim<'a> {
    key: &'a [u8],
    group: &'a [u8],
    consumer: &'a [u8],
    now_ms: u64,
    min_idle_ms: u64,
    delivered_ms: u64,
    deliveries: Option<u64>,
    forces: bool,
    just_ids: bool,
    /// These are in the order of the reply, which repeats an ID that was asked for twice.
    claimed: Vec<EntryId>,
    new_deliveries: BTreeMap<EntryId, u64>,
    /// These are pending entries that are no longer in the stream.
    dropped: Vec<EntryId>,
}

pub fn xclaim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let mut claim = Claim::new(&mut args, writer.now_ms())?;
    let group = require_group(writer.view(), claim.key, claim.group)?;
    claim.min_idle_ms =
        parse_integer(&mut args, "min-idle-time argument for XCLAIM")?.max(0) as u64;
    let wanted: Vec<_> =
        args.clone().rest().iter().map_while(|word| ids::parse(word).ok()).collect();
    args.take(wanted.len())?;
    let last_id = claim.parse_options(args)?;
    for id in wanted {
        let pending = group.pending(None, id..=id, Direction::Forward).map(|(id, _)| id);
        let present = group.stream().range(id..=id, Direction::Forward).map(|entry| entry.id);
        for id in pending.chain(present).collect::<BTreeSet<_>>() {
            claim.consider(&group, id);
        }
    }
    claim.write_claimed(&group, reply)?;
    if last_id > group.last_id() {
        let mut editor = Editor::new(writer, claim.key);
        editor.set(Part::Group(claim.group), &editor.start_after(last_id)?.to_bytes())?;
    }
    claim.commit(writer)
}

pub fn xautoclaim(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let mut claim = Claim::new(&mut args, writer.now_ms())?;
    claim.min_idle_ms =
        parse_integer(&mut args, "min-idle-time argument for XAUTOCLAIM")?.max(0) as u64;
    let ids = ids::parse_range(args.word()?, b"+")?;
    let mut count = DEFAULT_COUNT;
    while !args.is_empty() {
        if args.flag("COUNT") {
            let bad_count = Error::fixed("ERR COUNT must be > 0");
            count = args.count(1, bad_count.clone())?;
            if count > MAX_COUNT {
                return Err(bad_count);
            }
        } else if args.flag("JUSTID") {
            claim.just_ids = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let group = require_group(writer.view(), claim.key, claim.group)?;
    let (mut cursor, mut previous) = (Id::MIN, None);
    for (looks, (entry, _)) in group.pending(None, ids, Direction::Forward).enumerate() {
        let found = claim.claimed.len() + claim.dropped.len();
        // The cursor is only an ID, so it cannot stop between two entries that share one.
        let is_same_id = previous.replace(entry.id) == Some(entry.id);
        if !is_same_id && (looks >= count * LOOKS_PER_CLAIM || found >= count) {
            cursor = entry.id;
            break;
        }
        claim.consider(&group, entry);
    }
    reply.array(3);
    write_id(cursor, reply);
    claim.write_claimed(&group, reply)?;
    reply.array(claim.dropped.len());
    claim.dropped.iter().for_each(|entry| write_id(entry.id, reply));
    claim.commit(writer)
}

impl<'a> Claim<'a> {
    fn new(args: &mut Args<'a>, now_ms: u64) -> Result<Self> {
        let (key, group, consumer) = (args.word()?, args.word()?, args.word()?);
        Ok(Self { key, group, consumer, now_ms, delivered_ms: now_ms, ..Self::default() })
    }

    /// Returns LASTID.
    fn parse_options(&mut self, mut args: Args) -> Result<Id> {
        let (now_ms, mut last_id) = (self.now_ms, Id::MIN);
        let past = |ms: i64| u64::try_from(ms).map_or(now_ms, |ms| ms.min(now_ms));
        while let Some(word) = args.peek() {
            let has_value = args.len() > 1;
            if args.flag("FORCE") {
                self.forces = true;
            } else if args.flag("JUSTID") {
                self.just_ids = true;
            } else if has_value && args.flag("IDLE") {
                let idle_ms = parse_integer(&mut args, "IDLE option argument for XCLAIM")?;
                self.delivered_ms = past((now_ms as i64).saturating_sub(idle_ms));
            } else if has_value && args.flag("TIME") {
                self.delivered_ms =
                    past(parse_integer(&mut args, "TIME option argument for XCLAIM")?);
            } else if has_value && args.flag("RETRYCOUNT") {
                let count = parse_integer(&mut args, "RETRYCOUNT option argument for XCLAIM")?;
                self.deliveries = u64::try_from(count).ok();
            } else if has_value && args.flag("LASTID") {
                last_id = ids::parse(args.word()?)?;
            } else {
                let option = String::from_utf8_lossy(word);
                return Err(Error::new(format!("ERR Unrecognized XCLAIM option '{option}'")));
            }
        }
        Ok(last_id)
    }

    /// The entry is pending, or in the stream, or both.
    fn consider(&mut self, group: &Group, id: EntryId) {
        if group.stream().entry(id).is_none() {
            return self.dropped.push(id);
        }
        let just_claimed = self.new_deliveries.get(&id).map(|&count| (self.delivered_ms, count));
        let stored = || group.pending_entry(id).map(|old| (old.delivered_ms, old.deliveries));
        let before = match just_claimed.or_else(stored) {
            Some((at_ms, count)) if self.now_ms.saturating_sub(at_ms) >= self.min_idle_ms => count,
            None if self.forces => 1,
            _ => return,
        };
        let after = self.deliveries.unwrap_or(before.saturating_add(u64::from(!self.just_ids)));
        self.new_deliveries.insert(id, after);
        self.claimed.push(id);
    }

    fn write_claimed(&self, group: &Group, reply: &mut Reply) -> Result {
        reply.bounded(|reply| {
            reply.array(self.claimed.len());
            for &id in &self.claimed {
                match group.stream().entry(id).filter(|_| !self.just_ids) {
                    Some(entry) => write_entry(entry, reply),
                    None => write_id(id.id, reply),
                }
            }
            Ok(())
        })
    }

    fn commit(self, writer: &mut Writer) -> Result {
        let Self { group, consumer, delivered_ms, .. } = self;
        let mut editor = Editor::new(writer, self.key);
        if self.claimed.is_empty() {
            editor.touch_idle_consumer(group, consumer)?;
        } else {
            editor.touch_consumer(group, consumer, true)?;
        }
        for (id, deliveries) in self.new_deliveries {
            let pending = Pending { consumer, delivered_ms, deliveries };
            editor.set(Part::Pending(group, id), &pending.to_bytes())?;
        }
        self.dropped.into_iter().for_each(|id| editor.remove(Part::Pending(group, id)));
        Ok(())
    }
}

fn parse_integer(args: &mut Args, what: &str) -> Result<i64> {
    number::parse_integer(args.word()?).ok_or_else(|| Error::new(format!("ERR Invalid {what}")))
}
