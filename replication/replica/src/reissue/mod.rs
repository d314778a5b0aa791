//! What becomes of the writes that a removed member made and the group never got.
//!
//! The group has moved on meanwhile, and a write that is issued again counts as the newest. So only
//! those that can destroy nothing are issued again: increments, adds, and writes to keys that are
//! absent now. The rest go to the replay file, for a person to judge. `fate` has the rules.
//!
//! Each undelivered message is replaced by exactly one message, which may be empty. Which messages
//! the group lacks, and that none is replaced twice, is the broadcast's concern.

mod fate;
mod filed_documents;
mod replacement;
mod replay_file;

use causeway_polog::Op;
use causeway_trcb::{Node, Severity, Tag};
use replacement::Replacement;
use replay_file::ReplayFile;

use crate::batcher::Batcher;
use crate::claims::Claims;
use crate::data::Data;

const SLICE_BYTES: usize = 64 << 10;
/// A message counts this much more than its payload, so that a slice of empty ones ends too.
const MESSAGE_BYTES: usize = 64;

#[derive(Default)]
pub struct Reissuer {
    /// A write has been issued again, and the operator is yet to be told that all have been.
    is_under_way: bool,
    replay_file: ReplayFile,
}

impl Reissuer {
    pub fn replay_file(&self) -> &ReplayFile {
        &self.replay_file
    }

    pub fn replay_file_mut(&mut self) -> &mut ReplayFile {
        &mut self.replay_file
    }

    /// Replaces one slice of the undelivered writes. Returns whether more can be done at once.
    pub fn reissue_slice(
        &mut self,
        wall_ms: u64,
        batcher: &mut Batcher,
        node: &mut Node,
        data: &mut Data,
        observer: &mut dyn FnMut(&Op, &Tag),
    ) -> bool {
        // What becomes of a write depends on the data, so that must show all that is delivered.
        if !data.dataset().is_settled() {
            return false;
        }
        let mut bytes = 0;
        while bytes < SLICE_BYTES
            && let Some(write) = node.poll_undelivered(data)
        {
            bytes += write.payload.len() + MESSAGE_BYTES;
            batcher.open_replacement(wall_ms, node);
            Replacement::new(batcher, node, data, &mut self.replay_file, observer)
                .fill(&write.payload);
            batcher.close_replacement(write, node);
            self.is_under_way = true;
        }
        if self.is_under_way && !node.view().has_stranded() {
            self.is_under_way = false;
            *data.claims_mut() = Claims::default();
            self.replay_file.documents = Default::default();
            self.tell_operator(node);
        }
        bytes > 0
    }

    fn tell_operator(&self, node: &mut Node) {
        let text = "issued again the writes that the group had not got";
        match self.replay_file.summary() {
            Some((path, commands)) => {
                let text = format!(
                    "{text}, except {commands} that might destroy newer data; \
                     to apply those: redis-cli --pipe < {path}"
                );
                node.notify(Severity::Warning, text);
            }
            None => node.notify(Severity::Info, text.to_owned()),
        }
    }
}
