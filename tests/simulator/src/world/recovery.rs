//! Ends every fault, and expects the group to converge and compact.

use std::collections::BTreeSet;

use causeway_polog::Dataset;
use causeway_replica::{FeatureLevel, Replica};

use super::{Outcome, World};
use crate::node::Node;
use crate::plan::{FIRST_NODE, LinkQuality, Step};
use crate::{data, primaries, rebuilds};

/// A group without faults must converge and compact within this much simulated time.
const PATIENCE_MS: u64 = 120_000;
/// Frames are no longer lost or reordered after this long, since each such frame restarts a state
/// transfer.
const LOSSY_PERIOD_MS: u64 = 20_000;
/// This is long enough for a few progress reports to cross every link.
const CLOCK_SETTLING_MS: u64 = 2000;
/// A report can wait for two of the longest ticks between its making and its reading.
const MOST_SPREAD_MS: u64 = 450;

impl World {
    pub fn recover(&mut self) -> Outcome {
        self.end_faults()?;
        self.come_to_rest()?;
        self.wait_until("reach the level that all allow", World::has_right_level)?;
        self.wait_until("name one primary for each site", |it| primaries::are_settled(&it.nodes))?;
        if self.has_wrong_clocks {
            self.correct_clocks()?;
        }
        self.audit(&|_| self.first_replica().dataset(), self.writers.contains("flushall"))?;
        self.check_rebuilds()
    }

    /// Checks one random rebuild on each member that has a log.
    pub fn check_rebuilds(&mut self) -> Outcome {
        for index in 0..self.nodes.len() {
            let Node { engine: Some(engine), disk, setup, .. } = &mut self.nodes[index] else {
                continue;
            };
            if setup.is_logged {
                // This closes the open batch, and the model must hear of that message too.
                disk.write(engine.replica_io());
                self.examine(index)?;
                let (Some(oracle), node) = (&self.oracle, &self.nodes[index]) else { break };
                let checked = rebuilds::check(oracle, index, &node.disk, &mut self.random);
                self.rebuilt.extend(checked.map_err(|fault| format!("{} {fault}", node.name))?);
            }
        }
        Ok(())
    }

    pub fn end_faults(&mut self) -> Outcome {
        self.network.blocked.clear();
        self.network.link_quality.lose = 0;
        (0..self.nodes.len()).try_for_each(|node| self.start(node))
    }

    pub fn come_to_rest(&mut self) -> Outcome {
        self.finish_verifying()?;
        if self.nodes.iter().any(|node| node.has_vanished) {
            self.recover_with_one_absent()?;
        }
        self.wait_until("come to rest", World::is_at_rest)?;
        self.compare_members()
    }

    /// Checks the tracked writes. `holder` finds the data that must hold a key.
    pub fn audit<'a>(&self, holder: &dyn Fn(&[u8]) -> &'a Dataset, was_flushed: bool) -> Outcome {
        self.tracked_writes.audit(holder, &|node| self.replay_file(node), was_flushed)
    }

    /// The others must agree while a member is away, and remove it once it costs too much.
    fn recover_with_one_absent(&mut self) -> Outcome {
        self.wait_until("agree without the absent member", |world| {
            let applied = world.nodes[FIRST_NODE].replica().map(Replica::applied);
            // No client can read a key whose merge is put off.
            let is_readable = |it: &Replica| !it.is_loading() && it.dataset().is_settled();
            world.replicas().all(|it| is_readable(it) && Some(it.applied()) == applied)
        })?;
        self.compare_members()?;
        self.write_tracked(FIRST_NODE)?;
        if self.nodes[FIRST_NODE].setup.shard.is_some() {
            // A shard refuses that write if the slot is not its own.
            self.call(FIRST_NODE, &[&[b"PUBLISH", b"channel", b"backlog"]])?;
        }
        self.engine(FIRST_NODE).replica_io().set_backlog_limit(0);
        let size = self.replicas().count();
        self.wait_until("remove the absent member", |world| {
            world.nodes[FIRST_NODE]
                .replica()
                .is_some_and(|first| first.broadcast().members().len() <= size)
        })?;
        self.engine(FIRST_NODE).replica_io().set_backlog_limit(u64::MAX);
        Ok(())
    }

    /// Once the clocks are right, stamps must tick alike on all members, whatever they were before.
    fn correct_clocks(&mut self) -> Outcome {
        self.nodes.iter_mut().for_each(|node| node.skew_ms = 0);
        self.network.link_quality = LinkQuality::default();
        self.wait(CLOCK_SETTLING_MS)?;
        let before = self.stamp_clocks();
        self.wait(1000)?;
        let after = self.stamp_clocks();
        let spread_ms = after.iter().max().zip(after.iter().min()).map(|(max, min)| max - min);
        let do_tick = before.iter().zip(&after).all(|(before, after)| after - before > 500);
        if spread_ms > Some(MOST_SPREAD_MS) || !do_tick {
            return Err(format!("the stamp clocks go from {before:?} to {after:?} in a second"));
        }
        Ok(())
    }

    fn stamp_clocks(&self) -> Vec<u64> {
        let wall_ms = self.nodes[FIRST_NODE].read_clock(self.now_ms);
        self.members().map(|(_, replica)| replica.broadcast().stamp_ms(wall_ms)).collect()
    }

    fn has_right_level(&self) -> bool {
        let may_rise = self.members().all(|(node, _)| !node.setup.holds_level);
        let levels =
            BTreeSet::from_iter(self.members().map(|(_, replica)| replica.broadcast().level()));
        levels.len() == 1 && (!may_rise || levels.contains(&FeatureLevel::LATEST))
    }

    /// Returns the running nodes that are in the same group as the first node.
    pub fn members(&self) -> impl Iterator<Item = (&Node, &Replica)> {
        let group = self.nodes[FIRST_NODE].replica().map(|first| first.broadcast().group());
        let running = self.nodes.iter().filter_map(|node| Some((node, node.replica()?)));
        running.filter(move |(_, replica)| Some(replica.broadcast().group()) == group)
    }

    pub fn compare_members(&self) -> Outcome {
        let first = self.nodes[FIRST_NODE].replica().expect("the first node runs");
        for (_, member) in self.members() {
            let differs = |fault| {
                format!(
                    "{} differs from {} {fault}",
                    member.broadcast().name(),
                    first.broadcast().name()
                )
            };
            data::compare(&data::of(first.dataset()), &data::of(member.dataset()))
                .map_err(differs)?;
        }
        Ok(())
    }

    fn is_at_rest(&self) -> bool {
        let Some(first) = self.nodes[FIRST_NODE].replica() else { return false };
        let size = self.members().count();
        let is_idle =
            |replica: &Replica| !replica.is_loading() && replica.dataset().polog_entries() == 0;
        let is_in_step = |replica: &Replica| {
            replica.applied() == first.applied()
                && replica.broadcast().status().stranded_messages == 0
                && replica.broadcast().status().unstable_messages == 0
                && replica.broadcast().members().len() == size
        };
        self.replicas().all(is_idle)
            && self.nodes.iter().filter(|node| !node.has_vanished).zip(self.replicas()).all(
                |(node, replica)| {
                    if replica.broadcast().group() == first.broadcast().group() {
                        is_in_step(replica)
                    } else {
                        node.may_leave
                    }
                },
            )
    }

    pub(super) fn wait_until(
        &mut self,
        goal: &str,
        is_reached: impl Fn(&World) -> bool,
    ) -> Outcome {
        let (mut waited_ms, mut pause_ms) = (0, 50);
        while !is_reached(self) {
            if waited_ms > LOSSY_PERIOD_MS {
                (self.network.link_quality.lose, self.network.link_quality.reorder) = (0, 0);
                self.forget_departed()?;
            }
            if waited_ms > PATIENCE_MS {
                if self.is_verbose {
                    self.replicas().for_each(|replica| {
                        eprintln!(
                            "{}: {:?}",
                            replica.broadcast().name(),
                            replica.broadcast().status()
                        )
                    });
                }
                return Err(format!("the nodes do not {goal}"));
            }
            self.wait(pause_ms)?;
            (waited_ms, pause_ms) = (waited_ms + pause_ms, (pause_ms * 3 / 2).min(5000));
        }
        Ok(())
    }

    /// A lost disk may have held the only record that a member left. An operator then forgets it.
    fn forget_departed(&mut self) -> Outcome {
        let group = self.nodes[FIRST_NODE].replica().map(|first| first.broadcast().group());
        for member in 0..self.nodes.len() {
            let node = &self.nodes[member];
            let is_outside = |replica: &Replica| {
                !replica.is_loading() && Some(replica.broadcast().group()) != group
            };
            if self.has_lost_data && node.may_leave && node.replica().is_some_and(is_outside) {
                self.step(Step::Forget { node: FIRST_NODE, member })?;
            }
        }
        Ok(())
    }

    pub(super) fn replicas(&self) -> impl Iterator<Item = &Replica> {
        self.nodes.iter().filter_map(Node::replica)
    }
}
