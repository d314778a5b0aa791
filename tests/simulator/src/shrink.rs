//! Runs a seed, and reduces a failure to the fewest steps that still fail.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::cluster::Cluster;
use crate::cluster::plan::ClusterPlan;
use crate::plan::Plan;
use crate::world::{Outcome, World};

pub struct Failure {
    seed: u64,
    /// These options of the command line come before the seed.
    options: &'static str,
    kept: Vec<usize>,
    fault: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Failure { seed, options, kept, fault } = self;
        let kept: String = kept.iter().map(|step| format!(" {step}")).collect();
        writeln!(formatter, "seed {seed}: {fault}")?;
        write!(
            formatter,
            "  cargo run -p causeway-simulator -- {options}--seed {seed} --verbose --steps{kept}"
        )
    }
}

/// Returns the world as the seed left it.
pub fn run(seed: u64) -> Result<World, Failure> {
    let plan = Plan::draw(seed);
    let outcome = shrink(plan.steps.len(), |kept| replay(&plan, kept, false));
    outcome.map_err(|(kept, fault)| Failure { seed, options: "", kept, fault })
}

/// Shrinking a cluster's failure takes minutes in a debug build, so it is left to the caller.
pub fn run_cluster(seed: u64, may_shrink: bool) -> Result<Cluster, Failure> {
    let plan = ClusterPlan::draw(seed);
    let (replay, all) =
        (|kept: &[usize]| replay_cluster(&plan, kept, false), Vec::from_iter(0..plan.steps.len()));
    let outcome = match may_shrink {
        true => shrink(all.len(), replay),
        false => replay(&all).map_err(|fault| (all, fault)),
    };
    outcome.map_err(|(kept, fault)| Failure { seed, options: "--shards ", kept, fault })
}

fn shrink<T>(
    steps: usize,
    replay: impl Fn(&[usize]) -> Outcome<T>,
) -> Result<T, (Vec<usize>, String)> {
    let mut kept: Vec<usize> = (0..steps).collect();
    let mut fault = match replay(&kept) {
        Ok(played) => return Ok(played),
        Err(fault) => fault,
    };
    let mut stride = kept.len();
    while stride > 1 {
        stride = stride.div_ceil(2);
        let mut at = 0;
        while at < kept.len() {
            let fewer = [&kept[..at], &kept[kept.len().min(at + stride)..]].concat();
            match replay(&fewer) {
                Ok(_) => at += stride,
                Err(other) => (kept, fault) = (fewer, other),
            }
        }
    }
    Err((kept, fault))
}

/// Plays the steps with these indexes. A panic is a failure like any other.
pub fn replay(plan: &Plan, kept: &[usize], is_verbose: bool) -> Outcome<World> {
    let steps: Vec<_> = kept.iter().filter_map(|&at| plan.steps.get(at).copied()).collect();
    let mut world = World::new(plan);
    world.is_verbose = is_verbose;
    catch_unwind(AssertUnwindSafe(|| world.play(&steps))).map_err(|_| "a node panicked")??;
    Ok(world)
}

pub fn replay_cluster(plan: &ClusterPlan, kept: &[usize], is_verbose: bool) -> Outcome<Cluster> {
    let steps: Vec<_> = kept.iter().filter_map(|&at| plan.steps.get(at).copied()).collect();
    let mut cluster = Cluster::new(plan, is_verbose);
    catch_unwind(AssertUnwindSafe(|| cluster.play(&steps))).map_err(|_| "a node panicked")??;
    Ok(cluster)
}
