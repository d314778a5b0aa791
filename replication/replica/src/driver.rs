//! What the links, the disk and the clock do to a replica. [`Node`](causeway_trcb::Node) describes
//! each call; here the open batch is closed first wherever that matters.

use bytes::Bytes;
use causeway_polog::{Op, Store};
use causeway_trcb::{Application, Node};

use super::data::{self, Aborted, Data, Recipient};
use super::{
    Corrupt, FeatureLevel, Fetch, LinkId, LogMark, Notice, OriginId, Refusal, Replica, Tag, Trace,
};

/// Recovery and time.
impl Replica {
    pub fn load_checkpoint(&mut self, metadata: &[u8]) -> Result<(), Corrupt> {
        self.node.load_checkpoint(metadata)
    }

    pub fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        data::load(self.store_mut(), chunk)
    }

    pub fn replay(&mut self, record: &[u8]) -> Result<(), Corrupt> {
        self.node.replay(record, &mut |data, delivery| data.deliver(delivery, &mut |_, _| {}))?;
        self.node.application.replaced = None;
        Ok(())
    }

    pub fn start(&mut self, now_ms: u64) -> Result<(), Refusal> {
        self.node.start(now_ms)
    }

    /// Does one slice of whatever is due, and shows `observer` each operation that this applies.
    /// Call it every 10 ms, after frames have come, and again while it returns true.
    pub fn advance(&mut self, now_ms: u64, observer: &mut dyn FnMut(&Op, &Tag)) -> bool {
        let held_bytes = self.store().polog_bytes() as u64 + self.unreclaimed_bytes;
        let node = self.node_mut();
        node.application.announcer.now_ms = now_ms;
        node.set_application_backlog(held_bytes);
        let has_more = node.advance(now_ms, &mut |data, delivery| data.deliver(delivery, observer));
        self.reissue_slice(now_ms, observer) || has_more
    }

    /// The store that a state transfer has replaced: any key may have changed.
    pub fn take_replaced(&mut self) -> Option<Store> {
        self.node.application.replaced.take()
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        self.node.take_notices()
    }

    pub fn set_backlog_limit(&mut self, bytes: u64) {
        self.node.set_backlog_limit(bytes);
    }

    /// Takes the value of `mesh-level-limit`, in which 0 is no limit.
    pub fn set_level_limit(&mut self, limit: u8) {
        self.node.set_level_limit(FeatureLevel::limit(limit));
    }

    pub fn set_timeout_ms(&mut self, timeout_ms: u64) {
        self.node.set_timeout_ms(timeout_ms);
    }

    pub fn set_tracing(&mut self, is_on: bool) {
        self.node_mut().set_tracing(is_on);
    }

    pub fn take_trace(&mut self) -> Vec<Trace> {
        self.node.take_trace()
    }

    /// Has the peers report their progress at once. Safe within a unit.
    pub fn hurry(&mut self) {
        self.node.hurry();
    }

    /// Says how much memory the POLog takes, and how much may be kept for absent members.
    pub fn set_memory(&mut self, polog_bytes: usize, limit: Option<usize>) {
        self.node_mut().set_memory(polog_bytes, limit);
    }

    pub(crate) fn node_mut(&mut self) -> &mut Node<Data> {
        self.close_batch();
        &mut self.node
    }
}

/// An operator's requests.
impl Replica {
    pub fn join(&mut self, address: String) -> Result<(), Refusal> {
        self.node_mut().join(address)
    }

    pub fn leave(&mut self) -> Result<(), Refusal> {
        self.node_mut().leave()
    }

    pub fn forget(&mut self, name: &str, may_force: bool) -> Result<OriginId, Refusal> {
        self.node_mut().forget(name, may_force)
    }

    pub fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Result<(), Refusal> {
        self.node_mut().set_paused(names, is_paused)
    }
}

/// Links.
impl Replica {
    pub fn set_seeds(&mut self, addresses: Vec<String>, is_complete: bool) {
        self.node.set_seeds(addresses, is_complete);
    }

    pub fn next_dial(&mut self) -> Option<(LinkId, String)> {
        self.node.next_dial()
    }

    pub fn accept_link(&mut self) -> LinkId {
        self.node_mut().accept_link()
    }

    pub fn link_down(&mut self, link: LinkId) {
        self.node.link_down(link);
    }

    pub fn receive(&mut self, link: LinkId, frame: &[u8]) {
        self.node_mut().receive(link, frame);
    }

    pub fn receive_owned(&mut self, link: LinkId, frame: Bytes) {
        self.node_mut().receive_owned(link, frame);
    }

    pub fn transmit(&mut self, link: LinkId, budget_bytes: usize, out: &mut Vec<Bytes>) -> bool {
        self.node_mut().transmit(link, budget_bytes, out)
    }

    pub fn wants_transmit(&self, link: LinkId) -> bool {
        (self.has_operations() && self.node.has_peer(link)) || self.node.wants_transmit(link)
    }

    pub fn has_output(&self) -> bool {
        (self.has_operations() && self.node.has_peers()) || self.node.has_output()
    }
}

/// The log and snapshots.
impl Replica {
    pub fn has_log(&self) -> bool {
        (self.has_operations() && self.node.is_logged()) || self.node.has_log()
    }

    pub fn take_log(&mut self, out: &mut Vec<Bytes>) -> LogMark {
        self.node_mut().take_log(out)
    }

    pub fn log_synced(&mut self, mark: LogMark) {
        self.node.log_synced(mark);
    }

    pub fn hold_deliveries(&mut self, is_held: bool) {
        self.node.hold_deliveries(is_held);
    }

    pub fn next_fetch(&mut self) -> Option<Fetch> {
        self.node.next_fetch()
    }

    pub fn fetched(&mut self, fetch: Fetch, records: Vec<Bytes>) {
        self.node.fetched(fetch, records);
    }

    /// Starts a snapshot and returns its metadata, or `None` to be asked again later. The records
    /// that [`take_log`](Self::take_log) would give now are the last that it covers.
    pub fn begin_snapshot(&mut self) -> Option<Vec<u8>> {
        let node = self.node_mut();
        let metadata = node.application.snapshot.is_none().then(|| node.checkpoint())??;
        node.application.begin_snapshot_for(Recipient::Disk).then_some(metadata)
    }

    /// The next part of the snapshot, or `None` once it is complete.
    pub fn snapshot_chunk(&mut self) -> Result<Option<Vec<u8>>, Aborted> {
        let data = &mut self.node.application;
        (data.snapshot == Some(Recipient::Disk)).then(|| data.snapshot_chunk()).ok_or(Aborted)
    }

    pub fn abort_snapshot(&mut self) {
        if self.node.application.snapshot == Some(Recipient::Disk) {
            self.node.application.abort_snapshot();
        }
    }

    /// Commands for the replay file. They must be on disk before any record taken after them.
    pub fn take_replay(&mut self) -> Vec<u8> {
        self.replay_file.take()
    }

    pub fn set_replay_path(&mut self, path: String) {
        self.replay_file.path = path;
    }

    /// The replay file and the number of commands that this process has put there, if any.
    pub fn replay_summary(&self) -> Option<(&str, u64)> {
        let file = &self.replay_file;
        (file.commands > 0).then_some((&file.path, file.commands))
    }
}
