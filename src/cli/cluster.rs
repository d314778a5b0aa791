//! `causeway cluster`: a group of child processes on loopback, with their logs in one terminal.

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use tokio::task::JoinSet;

use crate::client::{self, Frame};
use crate::server::signals::StopSignals;

#[derive(clap::Args)]
pub(super) struct ClusterArgs {
    /// How many members, named a, b, c and so on
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=26))]
    nodes: u16,
    /// Runs a cluster of this many such groups, named s1, s2 and so on
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=64))]
    shards: Option<u16>,
    /// The first member's port; the others follow it
    #[arg(long, default_value_t = 7001, value_parser = clap::value_parser!(u16).range(1..65500))]
    port: u16,
    /// The first member's port for metrics and the status page; the others follow it
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..65500))]
    http_port: Option<u16>,
    /// The first member's port for Sentinel's clients; the others follow it
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..65500))]
    sentinel_port: Option<u16>,
    /// Where the members keep their data, each in a directory of its name
    #[arg(long, default_value = "causeway-cluster")]
    dir: PathBuf,
    /// Flags for every member, such as: -- --appendonly no
    #[arg(last = true)]
    flags: Vec<String>,
}

impl ClusterArgs {
    fn member_count(&self) -> u16 {
        self.nodes * self.shards.unwrap_or(1)
    }

    fn shard(&self, index: u16) -> String {
        format!("s{}", index / self.nodes + 1)
    }

    fn name(&self, index: u16) -> String {
        let letter = char::from(b'a' + (index % self.nodes) as u8);
        self.shards.map_or(letter.into(), |_| format!("{}{letter}", self.shard(index)))
    }
}

pub(super) fn run(args: &ClusterArgs) -> Result<()> {
    for first in [args.port].into_iter().chain(args.http_port).chain(args.sentinel_port) {
        let end = first.checked_add(args.member_count()).context("the ports would pass 65535")?;
        for port in first..end {
            TcpListener::bind((Ipv4Addr::LOCALHOST, port))
                .with_context(|| format!("cannot listen on 127.0.0.1:{port}"))?;
        }
    }
    // The flags are checked here, so that a bad one is reported once and not by every member.
    let check = member(args, 0)?.as_std_mut().arg("--check-config").output()?;
    let complaint = String::from_utf8_lossy(&check.stderr);
    ensure!(check.status.success(), "{}", complaint.trim_start_matches("causeway: ").trim());
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(supervise(args))
}

async fn supervise(args: &ClusterArgs) -> Result<()> {
    let mut signals = StopSignals::listen()?;
    let (mut members, mut stdin_pipes) = (JoinSet::new(), Vec::new());
    for index in 0..args.member_count() {
        let mut child = member(args, index)?.spawn().context("cannot start a member")?;
        stdin_pipes.push(child.stdin.take());
        members.spawn(relay_log(args.name(index), child));
    }
    let outcome = tokio::select! {
        _ = signals.next() => Ok(()),
        outcome = watch(args, &mut members) => outcome,
    };
    drop(stdin_pipes);
    while members.join_next().await.is_some() {}
    outcome
}

/// Reports on the group until its last member has ended. Once the group is up, the end of one
/// member is no error, so that a user can kill it to see what the others do.
async fn watch(args: &ClusterArgs, members: &mut JoinSet<String>) -> Result<()> {
    tokio::select! {
        outcome = form(args) => outcome?,
        Some(ending) = members.join_next() => bail!("{}", ending?),
    }
    let ports: Vec<_> =
        (0..args.member_count()).map(|i| format!("{} {}", args.name(i), args.port + i)).collect();
    say(&format!("The group is up on 127.0.0.1: {}.", ports.join(", ")));
    if let Some(port) = args.http_port {
        say(&format!("Its status page is http://127.0.0.1:{port}/"));
    }
    if let Some(first) = args.sentinel_port {
        let ports: Vec<_> =
            (first..first + args.member_count()).map(|port| port.to_string()).collect();
        say(&format!("Its Sentinel ports are {}.", ports.join(", ")));
    }
    let follows = if args.shards.is_some() { "-c " } else { "" };
    say(&format!("Try: redis-cli {follows}-p {}    Ctrl-C stops the group.", args.port));
    while let Some(ending) = members.join_next().await {
        say(&ending?);
    }
    Ok(())
}

fn member(args: &ClusterArgs, index: u16) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(&args.flags).arg("--stop-with-stdin");
    command.args(["--name", &args.name(index), "--port", &(args.port + index).to_string()]);
    command.args(["--bind", "127.0.0.1", "--dir"]).arg(args.dir.join(args.name(index)));
    if let Some(first) = args.http_port {
        command.args(["--http-port", &(first + index).to_string()]);
    }
    if let Some(first) = args.sentinel_port {
        command.args(["--sentinel-port", &(first + index).to_string()]);
    }
    if args.shards.is_some() {
        command.args(["--cluster-enabled", "yes", "--shard", &args.shard(index)]);
        command.args(["--shard-peer", &format!("127.0.0.1:{}", args.port)]);
    }
    let first_of_group = args.port + index - index % args.nodes;
    for port in first_of_group..first_of_group + args.nodes {
        command.args(["--peer", &format!("127.0.0.1:{port}")]);
    }
    // In a process group of its own, a member does not get the terminal's Ctrl-C ahead of us.
    command.process_group(0).stdin(Stdio::piped()).stderr(Stdio::piped());
    Ok(command)
}

/// Shows a member's log until it ends, and says how it ended.
async fn relay_log(name: String, mut child: Child) -> String {
    let mut lines = BufReader::new(child.stderr.take().expect("stderr is piped")).split(b'\n');
    while let Ok(Some(line)) = lines.next_segment().await {
        say(&format!("{name} | {}", String::from_utf8_lossy(&line)));
    }
    match child.wait().await {
        Ok(status) => format!("member {name} ended ({status})"),
        Err(error) => format!("member {name} was lost: {error}"),
    }
}

/// Waits until every member serves, and shares out the slots of a new cluster.
async fn form(args: &ClusterArgs) -> Result<()> {
    all_ready(args).await;
    let (Some(shards), port) = (args.shards, args.port) else { return Ok(()) };
    let (sender, outcome) = tokio::sync::oneshot::channel();
    // Unlike a task of the runtime's, a thread of its own does not delay the end of the program.
    std::thread::spawn(move || sender.send(super::reshard::share_out(port, shards.into())));
    if let Err(error) = outcome.await? {
        say(&format!("The slots are not shared out ({error:#}). Run `causeway rebalance`."));
    }
    Ok(())
}

async fn all_ready(args: &ClusterArgs) {
    for port in args.port..args.port + args.member_count() {
        while !is_ready(port).await.unwrap_or(false) {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    }
}

async fn is_ready(port: u16) -> Result<bool> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await?;
    let (mut request, mut line) = (Vec::new(), Vec::new());
    client::write_request(&mut request, &["DBSIZE"]);
    stream.write_all(&request).await?;
    BufReader::new(stream).read_until(b'\n', &mut line).await?;
    let reply = client::read_reply(&mut &line[..])?;
    Ok(!matches!(reply, Frame::Error(error) if error.starts_with("LOADING")))
}

/// A closed terminal must not stop the group from shutting down.
fn say(line: &str) {
    let _ = writeln!(std::io::stdout(), "{line}");
}
