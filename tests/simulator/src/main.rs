//! Runs seeds from the command line.

use std::process::ExitCode;

use causeway_simulator::cluster::plan::ClusterPlan;
use causeway_simulator::plan::Plan;
use causeway_simulator::shrink;
use clap::Parser;

/// Runs Causeway's engine under simulated faults
#[derive(Parser)]
struct Options {
    /// Runs clusters whose slots move, in place of single groups
    #[arg(long)]
    shards: bool,
    /// Reduces a cluster's failure to the steps that matter, as is always done for a group's
    #[arg(long, requires = "shards")]
    shrink: bool,
    /// The first seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many seeds to run
    #[arg(long, default_value_t = 1)]
    count: u64,
    /// Stops after this many failures
    #[arg(long, default_value_t = 1)]
    failures: u64,
    /// Replays only these steps of the seed
    #[arg(long, num_args = 0..)]
    steps: Option<Vec<usize>>,
    /// Prints each step and event of the replay
    #[arg(long, requires = "steps")]
    verbose: bool,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let (mut passed, mut failed, mut handovers) = (0, 0, 0);
    for seed in (options.seed..).take(options.count as usize) {
        let outcome = match &options.steps {
            None if options.shards => shrink::run_cluster(seed, options.shrink)
                .map(|cluster| handovers += cluster.handovers)
                .map_err(|failure| failure.to_string()),
            Some(kept) if options.shards => {
                let plan = ClusterPlan::draw(seed);
                for shard in &plan.shards {
                    eprintln!(
                        "{} founders of {:?}, {:?}",
                        shard.founders, shard.nodes, shard.link_quality
                    );
                }
                shrink::replay_cluster(&plan, kept, options.verbose).map(drop)
            }
            None => shrink::run(seed).map(drop).map_err(|failure| failure.to_string()),
            Some(kept) => {
                let plan = Plan::draw(seed);
                eprintln!(
                    "{} founders of {:?}, {:?}",
                    plan.founders, plan.nodes, plan.link_quality
                );
                shrink::replay(&plan, kept, options.verbose).map(drop)
            }
        };
        match outcome {
            Ok(()) => passed += 1,
            Err(failure) => {
                println!("{failure}");
                failed += 1;
            }
        }
        if failed == options.failures {
            break;
        }
    }
    if options.shards {
        println!("slots changed their owner {handovers} times");
    }
    println!("{passed} passed, {failed} failed");
    ExitCode::from(u8::from(failed > 0))
}
