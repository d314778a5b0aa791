//! Replays what a member has stored, on a node that is never started.

use std::collections::BTreeMap;

use causeway_polog::Dataset;
use causeway_trcb::{Config, Corrupt, Delivery, Node, OriginId, View, record_dot};

use crate::data::Data;
use crate::moment::Moment;

/// The stored state comes in these pieces, which must be loaded in this order.
#[derive(Clone, Copy, Debug)]
pub enum Part<'a> {
    Checkpoint(&'a [u8]),
    Chunk(&'a [u8]),
    Record(&'a [u8]),
}

/// This callback takes a message of data, with the name of the member that sent it.
type Deliver<'a> = &'a mut dyn FnMut(&mut Data, &str, Delivery);

pub struct Playback {
    node: Node,
    pub data: Data,
    /// The node forgets former origins, and this does not.
    names: BTreeMap<OriginId, String>,
    start: Option<Moment>,
}

impl Playback {
    pub fn new(data: Data) -> Self {
        let config = Config { logged: true, memory_window: 0, ..Config::default() };
        let node = Node::new(config, OriginId::default());
        Self { node, data, names: BTreeMap::new(), start: None }
    }

    /// Returns the data of a state transfer, if this part completes one.
    pub fn read(&mut self, part: Part, deliver: Deliver) -> Result<Option<Dataset>, Corrupt> {
        match part {
            Part::Checkpoint(checkpoint) => self.node.load_checkpoint(checkpoint)?,
            Part::Chunk(chunk) => self.data.load_snapshot_chunk(chunk)?,
            Part::Record(record) => {
                let origin = record_dot(record).map(|dot| dot.origin);
                let name = origin.and_then(|origin| self.names.get(&origin));
                let name = name.map_or("", String::as_str);
                self.node
                    .replay(record, &mut self.data, &mut |data, it| deliver(data, name, it))?;
            }
        }
        for (origin, name) in self.node.view().origin_names() {
            self.names.entry(origin).or_insert_with(|| name.to_owned());
        }
        if self.start.is_none() && !self.names.is_empty() {
            self.start = Some(self.end());
        }
        Ok(self.data.take_transferred())
    }

    /// Returns the moment that follows the checkpoint, or else the founding or the transfer with
    /// which the log begins. It is `None` until that is read.
    pub fn start(&self) -> Option<Moment> {
        self.start
    }

    /// Returns the moment that follows all that has been read.
    pub fn end(&self) -> Moment {
        Moment::of(self.view().latest_time()).next()
    }

    pub fn view(&self) -> View<'_> {
        self.node.view()
    }

    /// Returns the names of all members so far, some of them repeatedly.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.values().map(String::as_str)
    }
}
