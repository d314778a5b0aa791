//! What the links, the disk, the clock and operators do to a replica.
//!
//! [`Node`](causeway_trcb::Node) describes each call. Here the open batch is closed first wherever
//! the node might send or deliver a message, or hand out what is sent so far.

use bytes::Bytes;
use causeway_polog::{Dataset, Op};
use causeway_trcb::{
    Class, Corrupt, FeatureLevel, Fetch, Input, LinkId, LogMark, Notice, OriginId, Refusal,
    Request, Setting, Severity, Tag, Trace,
};

use super::Replica;
use crate::data::Aborted;

/// A later time, beyond the year 2109, is not believed.
const LATEST_STAMP_MS: u64 = 1 << 42;

/// Recovery and time.
impl Replica {
    pub fn load_checkpoint(&mut self, metadata: &[u8]) -> Result<(), Corrupt> {
        self.node.load_checkpoint(metadata)
    }

    pub fn load_chunk(&mut self, chunk: &[u8]) -> Result<(), Corrupt> {
        self.data.load_stored_chunk(chunk)
    }

    pub fn replay(&mut self, record: &[u8]) -> Result<(), Corrupt> {
        self.node
            .replay(record, &mut self.data, &mut |data, it| data.deliver(it, &mut |_, _| {}))?;
        drop(self.data.take_replaced());
        Ok(())
    }

    pub fn restore_message(&mut self, record: Bytes) -> Result<(), Corrupt> {
        self.node.restore_message(record)
    }

    pub fn start(&mut self, now_ms: u64) -> Result<(), Refusal> {
        self.node.start(now_ms, &mut self.data)
    }

    /// Does one slice of whatever is due, and shows `observer` each operation that this applies.
    /// Call it every 10 ms, after frames have come, and again while it returns true.
    pub fn advance(&mut self, now_ms: u64, observer: &mut dyn FnMut(&Op, &Tag)) -> bool {
        let held_bytes = self.dataset().polog_bytes() as u64 + self.unreclaimed_bytes;
        self.close_batch();
        let Self { node, data, batcher, reissuer, .. } = self;
        data.set_wall_ms(now_ms);
        node.configure(Setting::ApplicationBacklog(held_bytes));
        // This comes first, since the caller has yet to act on what is delivered next, such as a fence.
        let has_reissued = reissuer.reissue_slice(now_ms, batcher, node, data, observer);
        node.advance(now_ms, data, &mut |data, it| data.deliver(it, observer)) || has_reissued
    }

    /// The dataset that a state transfer has replaced: any key may have changed.
    pub fn take_replaced(&mut self) -> Option<Dataset> {
        self.data.take_replaced()
    }

    /// Adds a line to the operator's log.
    pub fn notify(&mut self, severity: Severity, text: String) {
        self.node.notify(severity, text);
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        self.node.poll_notices()
    }

    pub fn take_trace(&mut self) -> Vec<Trace> {
        self.node.poll_trace()
    }

    /// Has the peers report their progress at once. This is safe within a unit.
    pub fn hurry(&mut self) {
        self.node.handle(Input::ClientWaits, &mut self.data);
    }

    /// Has the log synced at once, and the peers report.
    pub fn hasten_stability(&mut self) {
        self.close_batch();
        self.node.handle(Input::StabilityAwaited, &mut self.data);
    }

    /// Makes every later stamp of the group come after `stamp_ms`, once this member has written.
    pub fn stamp_after(&mut self, stamp_ms: u64, wall_ms: u64) {
        self.close_batch();
        let behind_ms = stamp_ms.checked_sub(self.broadcast().stamp_ms(wall_ms));
        if let Some(behind_ms) = behind_ms.filter(|_| stamp_ms < LATEST_STAMP_MS) {
            self.node.next_time(wall_ms + behind_ms + 1, Class::Write);
        }
    }
}

/// Settings.
impl Replica {
    pub fn set_seeds(&mut self, addresses: Vec<String>, is_complete: bool) {
        self.node.configure(Setting::Seeds { addresses, is_complete });
    }

    pub fn set_backlog_limit(&mut self, bytes: u64) {
        self.node.configure(Setting::BacklogLimit(bytes));
    }

    /// Takes the value of `mesh-level-limit`, in which 0 is no limit.
    pub fn set_level_limit(&mut self, limit: u8) {
        self.node.configure(Setting::LevelLimit(FeatureLevel::limit(limit)));
    }

    pub fn set_timeout_ms(&mut self, timeout_ms: u64) {
        self.node.configure(Setting::TimeoutMs(timeout_ms));
    }

    /// Says what the other members are to know of this one.
    pub fn set_profile(&mut self, profile: Vec<u8>) {
        self.node.configure(Setting::Profile(profile.into()));
    }

    /// Says whether joiners are turned away, so that they take another member's state.
    pub fn withhold_state(&mut self, is_withheld: bool) {
        self.node.configure(Setting::WithholdState(is_withheld));
    }

    pub fn set_tracing(&mut self, is_on: bool) {
        self.close_batch();
        self.node.configure(Setting::Tracing(is_on));
    }

    /// Says how much memory the POLog takes, and how much may be kept for absent members.
    pub fn set_memory(&mut self, polog_bytes: usize, limit_bytes: Option<usize>) {
        self.close_batch();
        self.node.configure(Setting::Memory { application_bytes: polog_bytes, limit_bytes });
    }
}

/// An operator's requests.
impl Replica {
    pub fn join(&mut self, address: String) -> Result<(), Refusal> {
        self.request(Request::Join { address: &address })
    }

    pub fn leave(&mut self) -> Result<(), Refusal> {
        self.request(Request::Leave)
    }

    /// Starts to remove a member, and returns its origin.
    pub fn forget(&mut self, name: &str, may_force: bool) -> Result<OriginId, Refusal> {
        let origin = self.broadcast().seat(name);
        self.request(Request::Forget { name, may_force }).and(origin)
    }

    pub fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Result<(), Refusal> {
        self.request(Request::Pause { names, is_paused })
    }

    /// Starts to replace this member's state with the group's, from `donor` if that answers.
    pub fn resync(&mut self, donor: &str) -> Result<(), Refusal> {
        self.request(Request::Resync { donor })
    }

    fn request(&mut self, request: Request) -> Result<(), Refusal> {
        self.close_batch();
        self.node.request(request, &mut self.data)
    }
}

/// Links.
impl Replica {
    pub fn next_dial(&mut self) -> Option<(LinkId, String)> {
        self.node.poll_dial()
    }

    pub fn accept_link(&mut self) -> LinkId {
        self.close_batch();
        self.node.accept_link()
    }

    pub fn link_down(&mut self, link: LinkId) {
        self.node.handle(Input::LinkDown(link), &mut self.data);
    }

    pub fn receive(&mut self, link: LinkId, frame: &[u8]) {
        self.receive_owned(link, Bytes::copy_from_slice(frame));
    }

    /// Like [`receive`](Self::receive), and keeps a message without copying it.
    pub fn receive_owned(&mut self, link: LinkId, frame: Bytes) {
        self.close_batch();
        self.node.handle(Input::Frame(link, frame), &mut self.data);
    }

    /// Appends about `budget_bytes` of frames at most. Returns false if they are the link's last.
    pub fn transmit(&mut self, link: LinkId, budget_bytes: usize, out: &mut Vec<Bytes>) -> bool {
        self.close_batch();
        self.node.poll_transmit(link, budget_bytes, out, &mut self.data)
    }

    pub fn wants_transmit(&self, link: LinkId) -> bool {
        let node = self.broadcast();
        (self.batcher.has_operations() && node.has_peer(link)) || node.wants_transmit(link)
    }

    pub fn has_output(&self) -> bool {
        let node = self.broadcast();
        (self.batcher.has_operations() && node.has_peers()) || node.has_output()
    }
}

/// The log and snapshots.
impl Replica {
    pub fn has_log(&self) -> bool {
        let node = self.broadcast();
        (self.batcher.has_operations() && node.is_logged()) || node.has_log()
    }

    pub fn take_log(&mut self, out: &mut Vec<Bytes>) -> LogMark {
        self.close_batch();
        self.node.poll_log(out)
    }

    pub fn log_synced(&mut self, mark: LogMark) {
        self.node.handle(Input::LogSynced(mark), &mut self.data);
    }

    pub fn hold_deliveries(&mut self, is_held: bool) {
        self.node.configure(Setting::HoldDeliveries(is_held));
    }

    pub fn next_fetch(&mut self) -> Option<Fetch> {
        self.node.poll_fetch()
    }

    pub fn fetched(&mut self, fetch: Fetch, records: Vec<Bytes>) {
        self.node.handle(Input::Fetched(fetch, records), &mut self.data);
    }

    /// Starts a snapshot and returns its metadata, or `None` to be asked again later. The records
    /// that [`take_log`](Self::take_log) would give now are the last that it covers.
    pub fn begin_snapshot(&mut self) -> Option<Vec<u8>> {
        self.close_batch();
        let metadata = (!self.data.has_snapshot()).then(|| self.broadcast().checkpoint())??;
        self.data.begin_disk_snapshot().then_some(metadata)
    }

    /// The next part of the snapshot, or `None` once it is complete.
    pub fn snapshot_chunk(&mut self) -> Result<Option<Vec<u8>>, Aborted> {
        self.data.disk_snapshot_chunk()
    }

    pub fn abort_snapshot(&mut self) {
        self.data.abort_disk_snapshot();
    }

    /// Takes the commands for the replay file. They must be on disk before any record taken later.
    pub fn take_replay(&mut self) -> Vec<u8> {
        self.reissuer.replay_file_mut().take()
    }

    pub fn set_replay_path(&mut self, path: String) {
        self.reissuer.replay_file_mut().set_path(path);
    }

    /// The replay file and the number of commands that this process has put there, if any.
    pub fn replay_summary(&self) -> Option<(&str, u64)> {
        self.reissuer.replay_file().summary()
    }
}
