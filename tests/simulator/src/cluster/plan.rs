//! What a seed decides for a cluster: a plan for each shard's group, and moves among its steps.

use fastrand::Rng;

use crate::plan::{Plan, ShardSetup, Step};

/// The first shard does not have the lowest name, so that the two rules for founding differ.
pub const NAMES: [&str; 3] = ["m", "b", "c"];
const MOST_NODES: usize = 4;
const STEPS_PER_SHARD: usize = 50;

#[derive(Clone, Debug)]
pub struct ClusterPlan {
    pub seed: u64,
    pub shards: Vec<Plan>,
    /// The reference model takes most of the time, so it checks only some seeds.
    pub uses_model: bool,
    pub steps: Vec<ClusterStep>,
}

#[derive(Clone, Copy, Debug)]
pub enum ClusterStep {
    /// A step of one shard's group. A wait is for all.
    Within(usize, Step),
    /// Asks a node to move the parts in the mask that its shard owns.
    Move {
        shard: usize,
        node: usize,
        parts: u8,
        target: usize,
    },
    Abort {
        shard: usize,
        node: usize,
    },
    /// Makes a tracked write on every node, and then waits, so many times.
    Load {
        rounds: u8,
        ms: u64,
    },
    /// Stops or lets through the letters that are for this shard.
    Block {
        shard: usize,
        is_blocked: bool,
    },
}

impl ClusterPlan {
    pub fn draw(seed: u64) -> Self {
        let random = &mut Rng::with_seed(!seed);
        let (count, is_mutual) = (random.usize(2..=NAMES.len()), random.u8(..4) == 0);
        let (mut shards, mut queues) = (Vec::new(), Vec::new());
        for shard in 0..count {
            let mut plan = Plan::draw(random.u64(..));
            while plan.nodes.len() > MOST_NODES {
                plan = Plan::draw(random.u64(..));
            }
            if random.u8(..3) == 0 {
                // Moves get further in a group that is spared faults.
                plan.steps.retain(|it| matches!(it, Step::Command { .. } | Step::TrackedWrite(_)));
            }
            if random.u8(..12) == 0 {
                let is_for_first = |it: &Step| {
                    matches!(it, Step::Command { node: 0, .. } | Step::Stop(0, _) | Step::Start(0))
                };
                plan.steps.retain(is_for_first);
                plan.nodes.truncate(1);
                plan.founders = 1;
            }
            let sites = random.usize(1..=plan.nodes.len());
            make_shard(&mut plan, shard, sites, if is_mutual { count } else { shard.min(1) });
            plan.steps.truncate(STEPS_PER_SHARD);
            queues.push(std::mem::take(&mut plan.steps));
            shards.push(plan);
        }
        let mut steps = Vec::new();
        while let Some(shard) =
            random.choice(Vec::from_iter((0..count).filter(|&at| !queues[at].is_empty())))
        {
            steps.push(ClusterStep::Within(shard, queues[shard].remove(0)));
            let node = random.usize(..shards[shard].nodes.len());
            steps.extend(match random.u8(..100) {
                0..14 => {
                    let target = (shard + random.usize(1..count)) % count;
                    Some(ClusterStep::Move { shard, node, parts: random.u8(..), target })
                }
                14..26 => Some(ClusterStep::Load {
                    rounds: random.u8(1..8),
                    ms: [8, 25, 60][random.usize(..3)],
                }),
                26 => Some(ClusterStep::Abort { shard, node }),
                27..30 => Some(ClusterStep::Block { shard, is_blocked: random.u8(..3) == 0 }),
                _ => None,
            });
        }
        Self { seed, shards, uses_model: seed.is_multiple_of(8), steps }
    }

    /// Plans two shards of logged members, on a quick and faultless network.
    pub fn faultless(members: usize) -> Self {
        let shard = |shard| {
            let mut plan = Plan { seed: shard as u64, ..Plan::faultless(members) };
            plan.nodes.iter_mut().for_each(|setup| setup.is_logged = true);
            make_shard(&mut plan, shard, members, shard);
            plan
        };
        Self { seed: 0, shards: vec![shard(0), shard(1)], uses_model: false, steps: Vec::new() }
    }
}

/// Each node's `shard-peer` names the first `peers` shards.
fn make_shard(plan: &mut Plan, shard: usize, sites: usize, peers: usize) {
    for (node, setup) in plan.nodes.iter_mut().enumerate() {
        setup.shard =
            Some(ShardSetup { name: NAMES[shard], site: node % sites, peers: &NAMES[..peers] });
        // A group meets others only at the latest level.
        setup.holds_level = false;
    }
}
