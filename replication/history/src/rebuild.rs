//! Builds the data that some of the messages make.
//!
//! A message is taken or left whole, and so is every transaction. The log is in causal order and
//! not in the order of time, so a message from before the chosen moment can come at its very end.

use std::collections::BTreeSet;

use causeway_polog::{Dataset, Op};
use causeway_store::SYSTEM_DB;
use causeway_store::keyspace::SHARDS_KEY;
use causeway_trcb::{Corrupt, Vector};

use crate::data::{Data, Mode};
use crate::moment::Moment;
use crate::playback::{Part, Playback};

/// Says which messages count.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Messages from this moment on are left out.
    pub until: Option<Moment>,
    /// The messages of these members are left out, from `since` on or as far back as is possible.
    pub without: Vec<String>,
    pub since: Option<Moment>,
}

impl Selection {
    /// Returns the latest moment at which the reading may start, or `None` if any will do.
    pub fn latest_start(&self) -> Option<Moment> {
        let since = (!self.without.is_empty()).then(|| self.since.unwrap_or_default());
        since.into_iter().chain(self.until).min()
    }
}

pub struct Rebuild {
    playback: Playback,
    selection: Selection,
    /// The data comes from a state transfer at this moment, and not from the start.
    transferred_at: Option<Moment>,
    /// This moment follows every write so far.
    after_writes: Moment,
    ending: Ending,
    /// The data was made from the messages that were delivered up to here.
    delivered: Vector,
    group: u64,
    left_out: u64,
}

/// Says where the reading has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The log is at its end.
    Log,
    /// A state transfer came too late to be used. The member had no write between these moments,
    /// and may have missed earlier ones.
    Transfer { after: Moment, at: Moment },
}

pub struct Rebuilt {
    pub dataset: Dataset,
    /// The data holds all writes before this moment, whoever made them. It is `None` if the log
    /// has not begun.
    pub start: Option<Moment>,
    /// This moment follows all that was read.
    pub end: Moment,
    pub ending: Ending,
    /// These messages and their pasts were taken or left out.
    pub delivered: Vector,
    pub group: u64,
    pub members: BTreeSet<String>,
    /// This many messages were left out because of who sent them.
    pub left_out: u64,
}

impl Rebuild {
    /// `seed` keys the hash tables.
    pub fn new(selection: Selection, seed: [u64; 4]) -> Self {
        let mode = if selection.without.is_empty() { Mode::Compact } else { Mode::Keep };
        let playback = Playback::new(Data::new(mode, seed));
        let (transferred_at, after_writes, delivered, group, left_out) = Default::default();
        Self {
            playback,
            selection,
            transferred_at,
            after_writes,
            ending: Ending::Log,
            delivered,
            group,
            left_out,
        }
    }

    /// Takes the next part. Returns whether more are of use.
    pub fn read(&mut self, part: Part) -> Result<bool, Corrupt> {
        if self.ending != Ending::Log {
            return Ok(false);
        }
        let start = self.start();
        let Selection { until, without, since } = &self.selection;
        let transferred = self.playback.read(part, &mut |data, member, message| {
            let at = Moment::of(message.tag.time);
            self.after_writes = self.after_writes.max(at.next());
            if until.is_some_and(|until| at >= until) {
                return;
            }
            let is_left_out =
                Some(at) >= start.max(*since) && without.iter().any(|name| name == member);
            self.left_out += u64::from(is_left_out);
            data.apply(message, |op| !is_left_out || places_slots(op));
        })?;
        if let Some(dataset) = transferred {
            let at = self.playback.end();
            if let Some(start) = start.filter(|_| until.is_some_and(|until| until < at)) {
                self.ending = Ending::Transfer { after: self.after_writes.max(start), at };
                return Ok(false);
            }
            self.playback.data.replace(dataset);
            (self.transferred_at, self.left_out) = (Some(at), 0);
        }
        let view = self.playback.view();
        self.delivered.clone_from(view.delivered());
        self.group = view.group();
        Ok(true)
    }

    pub fn finish(self) -> Rebuilt {
        let (start, end) = (self.start(), self.playback.end());
        let Self { playback, ending, delivered, group, left_out, .. } = self;
        let members = playback.names().map(str::to_owned).collect();
        let mut dataset = playback.data.dataset;
        dataset.settle();
        Rebuilt { dataset, start, end, ending, delivered, group, members, left_out }
    }

    fn start(&self) -> Option<Moment> {
        self.transferred_at.or(self.playback.start())
    }
}

/// Which slots a shard owns is the group's decision, whichever member has recorded it.
fn places_slots(op: &Op) -> bool {
    (op.db, op.key) == (SYSTEM_DB, SHARDS_KEY)
}
