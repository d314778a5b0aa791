//! `causeway check`: runs the checkers on recorded files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use causeway_checkers::{history, lines, trace};
use serde::de::DeserializeOwned;

#[derive(Debug, clap::Args)]
pub struct CheckArgs {
    #[command(subcommand)]
    subject: Subject,
}

#[derive(Debug, clap::Subcommand)]
enum Subject {
    /// Check members' traces for exactly-once causal delivery and safe stability
    Trace {
        /// The trace file of each member
        #[arg(required = true)]
        files: Vec<PathBuf>,
    },
    /// Check what clients read and wrote for causal consistency
    History {
        /// JSON Lines, one operation each
        file: PathBuf,
    },
}

pub fn run(args: CheckArgs) -> Result<()> {
    match args.subject {
        Subject::Trace { files } => {
            let traces = files.iter().map(|file| read(file)).collect::<Result<Vec<_>>>()?;
            trace::check(&traces)
                .map_err(|fault| anyhow!("{}: {fault}", files[fault.node].display()))?;
            let events: usize = traces.iter().map(Vec::len).sum();
            println!(
                "{events} events in {} traces: causal, exactly once, safely stable",
                files.len()
            );
        }
        Subject::History { file } => {
            let operations = read(&file)?;
            history::check(&operations).map_err(|fault| anyhow!("{}: {fault}", file.display()))?;
            println!("{} operations: causally consistent", operations.len());
        }
    }
    Ok(())
}

fn read<T: DeserializeOwned>(file: &Path) -> Result<Vec<(usize, T)>> {
    let name = file.display();
    let text = std::fs::read_to_string(file).with_context(|| format!("cannot read {name}"))?;
    let values = lines::parse(&text).map_err(|fault| anyhow!("{name}: {fault}"))?;
    ensure!(!values.is_empty(), "{name} holds nothing to check");
    Ok(values)
}
