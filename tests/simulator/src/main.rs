//! Runs seeds from the command line.

use std::process::ExitCode;

use causeway_simulator::plan::Plan;
use causeway_simulator::shrink;
use clap::Parser;

/// Runs Causeway's engine under simulated faults
#[derive(Parser)]
struct Options {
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
    let (mut passed, mut failed) = (0, 0);
    for seed in (options.seed..).take(options.count as usize) {
        let outcome = match &options.steps {
            None => shrink::run(seed).map_err(|failure| failure.to_string()),
            Some(kept) => {
                let plan = Plan::draw(seed);
                eprintln!(
                    "{} founders of {:?}, {:?}",
                    plan.founders, plan.nodes, plan.link_quality
                );
                shrink::replay(&plan, kept, options.verbose)
            }
        };
        match outcome {
            Ok(_) => passed += 1,
            Err(failure) => {
                println!("{failure}");
                failed += 1;
            }
        }
        if failed == options.failures {
            break;
        }
    }
    println!("{passed} passed, {failed} failed");
    ExitCode::from(u8::from(failed > 0))
}
