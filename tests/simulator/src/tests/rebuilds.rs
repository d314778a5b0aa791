//! Every seed checks a few rebuilds. These plans check many, and show that all cases are reached.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::plan::{Plan, Step};
use crate::world::World;

const REBUILDS_PER_MEMBER: usize = 8;
const TYPES: &str = "string hash set zset list stream ReJSON-RL MBbloom-- CMSk-TYPE";
const CASES: [&str; 3] = ["from a snapshot", "past a state transfer", "up to a state transfer"];

#[test]
fn rebuilds_equal_the_model_for_every_type() {
    let cases = TYPES.split(' ').chain(CASES);
    let ways = |case| ["at a moment", "without a member"].map(|way| format!("{case} {way}"));
    let mut unseen = BTreeSet::from_iter(cases.flat_map(ways));
    for seed in 0..200 {
        let mut plan = Plan { seed, workload: Plan::draw(seed).workload, ..Plan::faultless(3) };
        plan.nodes.iter_mut().for_each(|node| node.is_logged = true);
        let mut world = World::new(&plan);
        let outcome = world.play(&steps(&mut Rng::with_seed(seed)));
        let outcome = outcome
            .and_then(|()| (0..REBUILDS_PER_MEMBER).try_for_each(|_| world.check_rebuilds()));
        outcome.unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        unseen.retain(|case| !world.rebuilt.contains(case));
        if unseen.is_empty() {
            return;
        }
    }
    panic!("no rebuild: {unseen:?}");
}

/// All members write while one of them is cut off, removed and returns.
fn steps(random: &mut Rng) -> Vec<Step> {
    let pause = Step::Wait { ms: 1500 };
    let changes: [&[Step]; 4] = [
        &[
            pause,
            Step::Snapshot(0),
            Step::Snapshot(2),
            Step::Partition { mask: 4, is_mutual: true },
        ],
        &[
            Step::Wait { ms: 6000 },
            Step::Forget { node: 0, member: 2 },
            pause,
            Step::Heal,
            pause,
            pause,
        ],
        &[Step::Snapshot(1)],
        &[],
    ];
    let mut steps = Vec::new();
    for change in changes {
        for _ in 0..15 {
            steps.push(Step::Command { node: random.usize(..3), seed: random.u64(..) });
            steps.extend(random.bool().then_some(Step::Wait { ms: 3 }));
        }
        steps.extend(change);
    }
    steps
}
