//! Watches the background checks. Any alarm is a failure, unless a difference has been planted.

use causeway_polog::{Action, Op};
use causeway_replica::FeatureLevel;

use super::{Outcome, World};
use crate::node::{Node, name_of};
use crate::plan::{FIRST_NODE, LinkQuality};

impl World {
    /// Changes one node's data without an operation, as only a bug or bad memory could.
    pub fn plant(&mut self, node: usize, key: &[u8], action: Action) {
        (self.oracle, self.is_corrupted) = (None, true);
        self.engine(node).replica_io().dataset_mut().apply_stable(&Op { db: 0, key, action });
    }

    /// Sets `mesh-verify-interval` on every node, also for its later runs.
    pub fn set_verify_interval(&mut self, interval_ms: u64) -> Outcome {
        let value = interval_ms.to_string();
        for node in 0..self.nodes.len() {
            self.nodes[node].setup.verify_interval_ms = interval_ms;
            self.call(node, &[&[b"CONFIG", b"SET", b"mesh-verify-interval", value.as_bytes()]])?;
        }
        Ok(())
    }

    /// Lets a check end while the group heals, and then stops them, so that it can come to rest.
    pub(super) fn finish_verifying(&mut self) -> Outcome {
        if self.nodes[FIRST_NODE].setup.verify_interval_ms == 0 {
            return Ok(());
        }
        self.set_verify_interval(100)?;
        let before = checks(&self.nodes[FIRST_NODE]);
        self.wait_until("finish a background check", |world| {
            !world.can_verify() || checks(&world.nodes[FIRST_NODE]) != before
        })?;
        self.set_verify_interval(0)
    }

    /// Corrupts a member of a group at rest, and expects it to be found, named and repaired.
    pub(super) fn find_planted_difference(&mut self) -> Outcome {
        let is_member = |at: &usize| self.members().any(|(node, _)| node.name == name_of(*at));
        let members = Vec::from_iter((0..self.nodes.len()).filter(is_member));
        if !self.can_verify() {
            return Ok(());
        }
        let at = self.random.usize(..members.len());
        let (odd, sound) = (members[at], name_of(members[(at + 1) % members.len()]));
        let keys = self.first_replica().dataset().db(0).iter().map(|entry| entry.key().to_vec());
        let keys = Vec::from_iter(keys);
        let key = self.random.choice(keys).unwrap_or_else(|| b"stray".into());
        self.network.link_quality = LinkQuality::default();
        self.plant(odd, &key, Action::Put { text: b"planted", deadline_ms: None });
        self.set_verify_interval(200)?;

        let named = Vec::from_iter((members.len() > 2).then(|| name_of(odd)));
        let found = |node: &Node| node.engine.as_ref()?.differences().map(|it| (it.keys, it.odd));
        // Reclaiming an expired key takes the difference with it.
        let is_gone = |world: &World| world.compare_members().is_ok();
        self.wait_until("name the odd member", |world| {
            is_gone(world) || world.members().all(|(it, _)| found(it) == Some((1, named.clone())))
        })?;
        let request: [&[u8]; 3] = [b"MESH", b"RESYNC", sound.as_bytes()];
        self.call(odd, &[&request[..if named.is_empty() { 3 } else { 2 }]])?;
        self.wait_until("repair the odd member", |world| {
            is_gone(world) && world.members().all(|(node, _)| found(node).is_none())
        })?;
        self.set_verify_interval(0)?;
        self.audit(&|_| self.first_replica().dataset(), self.writers.contains("flushall"))
    }

    fn can_verify(&self) -> bool {
        self.first_replica().broadcast().level() >= FeatureLevel::TWO && self.members().count() > 1
    }
}

/// Returns the line of INFO that counts the checks.
fn checks(node: &Node) -> Option<String> {
    let info = node.engine.as_ref()?.info(&["mesh"]);
    info.lines().find(|line| line.starts_with("mesh_checks:")).map(str::to_owned)
}
