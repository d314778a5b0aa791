//! Parses the command line, and runs the server or a subcommand.

mod cluster;
mod flags;
mod reshard;
mod status;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand, ValueHint};

use crate::config::Config;
use crate::{check, client, history, migrate, server};

/// A Redis-compatible server with many masters
#[derive(Parser)]
#[command(name = "causeway", version, args_conflicts_with_subcommands = true)]
#[command(args_override_self = true, after_help = AFTER_HELP)]
struct Cli {
    /// A file of settings, in the syntax of redis.conf
    #[arg(value_name = "FILE.conf", value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Checks the settings, users and certificates, prints what is not a default, and exits
    #[arg(long)]
    check_config: bool,
    /// Shifts this member's wall clock, for tests of clock skew
    #[arg(long, hide = true, default_value_t = 0, allow_negative_numbers = true)]
    debug_clock_offset_ms: i64,
    /// Stops when standard input ends, so that a member cannot outlive `causeway cluster`
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

const AFTER_HELP: &str = "Every setting is also a line in FILE.conf, and a variable such as \
                          CAUSEWAY_MAXMEMORY. --help lists them all.";

#[derive(Subcommand)]
enum Command {
    /// Runs a local group in one terminal
    Cluster(cluster::ClusterArgs),
    /// Prints the group as one member sees it; fails unless that member serves data
    Status(client::ServerArgs),
    /// Moves slots of a cluster to one of its shards
    Reshard(reshard::ReshardArgs),
    /// Gives the shards of a cluster equal shares of its slots
    Rebalance(reshard::RebalanceArgs),
    /// Loads the RDB file or the append-only files of a Redis into a running group
    Import(migrate::ImportArgs),
    /// Writes a running member's data as an RDB file that Redis 7.0 loads
    Export(migrate::ExportArgs),
    /// Lists the writes in a data directory: who changed which key, when and how
    History(history::HistoryArgs),
    /// Writes the data of an earlier moment, or without a member's writes, as an RDB file
    Rebuild(history::RebuildArgs),
    /// Checks members' traces or clients' histories for causal consistency
    Check(check::CheckArgs),
    /// Prints the completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the program. An error that stops it is reported in one line.
pub fn run() -> ExitCode {
    let (problem, code) = match command().try_get_matches_from(flags::arguments()) {
        Ok(matches) => match dispatch(&matches) {
            Ok(code) => return code,
            Err(error) => (format!("{error:#}"), ExitCode::FAILURE),
        },
        Err(error) if error.use_stderr() => (flags::one_line(&error), ExitCode::from(2)),
        Err(help) => help.exit(),
    };
    let _ = writeln!(std::io::stderr(), "causeway: {problem}");
    code
}

fn command() -> clap::Command {
    Cli::command().args(flags::all())
}

fn dispatch(matches: &ArgMatches) -> Result<ExitCode> {
    let cli = Cli::from_arg_matches(matches)?;
    match cli.command {
        None => serve(&cli, matches)?,
        Some(Command::Cluster(args)) => cluster::run(&args)?,
        Some(Command::Status(server)) => return status::run(&server),
        Some(Command::Reshard(args)) => reshard::reshard(&args)?,
        Some(Command::Rebalance(args)) => reshard::rebalance(&args)?,
        Some(Command::Import(args)) => migrate::import(&args)?,
        Some(Command::Export(args)) => migrate::export(&args)?,
        Some(Command::History(args)) => history::list(&args)?,
        Some(Command::Rebuild(args)) => history::rebuild(&args)?,
        Some(Command::Check(args)) => check::run(args)?,
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "causeway", &mut script);
            std::io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn serve(cli: &Cli, matches: &ArgMatches) -> Result<()> {
    if let Some(word) =
        cli.file.as_ref().filter(|file| !file.exists() && file.extension().is_none())
    {
        let commands = command();
        let names: Vec<_> = commands.get_subcommands().map(clap::Command::get_name).collect();
        anyhow::bail!("'{}' is no file, and none of: {}", word.display(), names.join(", "));
    }
    let mut config = Config::load(cli.file.as_deref(), std::env::vars_os(), flags::given(matches))?;
    if cli.check_config {
        config.warnings.extend(server::check(&config)?);
        return Ok(std::io::stdout().write_all(config.summary().as_bytes())?);
    }
    config.clock_offset_ms = cli.debug_clock_offset_ms;
    config.stop_with_stdin = cli.stop_with_stdin;
    server::run(config)
}
