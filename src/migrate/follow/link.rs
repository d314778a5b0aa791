//! Speaks the replica's side of Redis's replication protocol.
//!
//! The link is down, copying or streaming. After connecting it sends PSYNC. Redis either resumes
//! its stream of writes at the given offset, or sends all its data first. Any error takes the link
//! down, and it is dialled again.
//!
//! The position moves only past writes that have been applied, and there is none until a copy is
//! complete. So a break neither loses nor repeats a write.

use std::convert::Infallible;
use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use causeway_rdb::FileReader;
use tracing::{info, warn};

use super::applier::{Applier, Follower};
use super::backoff::{Attempt, Backoff};
use super::progress::{Phase, Progress};
use super::source::{SyncAnswer, request_sync};
use crate::client::{self, Connection, SILENCE_LIMIT};
use crate::migrate::replay::{Unit, is_named, is_whole};

const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_millis(250);
/// At most this many requests or transactions are applied under one hold of the lock.
const BATCH_UNITS: usize = 256;

/// Follows the source, dialling again after each break, until it is dismissed.
pub fn follow(follower: &Follower) {
    let (applier, progress) = (Applier::new(follower), &follower.progress);
    let mut link = Link { follower, progress, applier, attempt: Attempt::default() };
    let mut backoff = Backoff::default();
    while follower.is_wanted() {
        let Err(problem) = link.run();
        let (problem, attempt) = (format!("{problem:#}"), std::mem::take(&mut link.attempt));
        if !follower.is_wanted() {
            break;
        }
        let (delay, mut status) = (backoff.delay_after(attempt), progress.status());
        if status.problem.as_ref() != Some(&problem) || attempt.has_cost_a_copy {
            let retry_ms = delay.as_millis();
            warn!(retry_ms, "the link to the followed Redis is down: {problem}");
        }
        (status.phase, status.socket, status.problem) = (Phase::Down, None, Some(problem));
        status.failures += 1;
        drop(status);
        progress.wait_to_dial(delay);
    }
    link.applier.finish();
}

struct Link<'a> {
    follower: &'a Follower,
    progress: &'a Progress,
    applier: Applier<'a>,
    attempt: Attempt,
}

impl Link<'_> {
    fn run(&mut self) -> Result<Infallible> {
        let source = &self.follower.source;
        let mut connection = source.connect()?;
        self.progress.status().socket = Some(connection.socket().try_clone()?);
        ensure!(self.follower.is_wanted(), "dismissed");
        let group = self.follower.destination.engine.read().replica().broadcast().group();
        source.introduce(&mut connection, group)?;
        self.synchronize(&mut connection)?;
        info!(host = source.host, port = source.port, "following Redis");
        let started = Instant::now();
        let ended = self.stream(&mut connection);
        self.attempt.streamed = Some(started.elapsed());
        ended
    }

    /// Resumes the stream where it broke off if the source still has that part, and otherwise
    /// copies all the data.
    fn synchronize(&mut self, connection: &mut Connection) -> Result<()> {
        let position = self.progress.status().sound_position().cloned();
        // A source that fails to fork or to save says so in place of its answer.
        let answer = request_sync(connection, position.as_ref())
            .inspect_err(|it| self.attempt.has_cost_a_copy = it.to_string().contains("BGSAVE"));
        let mut status = match answer? {
            SyncAnswer::Resumes(renamed) => {
                let mut status = self.progress.status();
                if let Some((position, id)) = status.position.as_mut().zip(renamed) {
                    position.replication_id = id;
                }
                status.partial_syncs += 1;
                status
            }
            SyncAnswer::Copies(position) => {
                self.attempt.has_cost_a_copy = true;
                let mut status = self.progress.status();
                (status.phase, status.position, status.needs_copy) = (Phase::Copying, None, None);
                drop(status);
                self.copy(connection).context("cannot copy the data")?;
                let mut status = self.progress.status();
                status.position = Some(position);
                status.full_syncs += 1;
                status
            }
        };
        (status.phase, status.problem) = (Phase::Streaming, None);
        Ok(())
    }

    /// Loads the source's data. That comes as an RDB file, either after its length or between two
    /// copies of a mark.
    fn copy(&mut self, connection: &mut Connection) -> Result<()> {
        let header = connection.read_line()?;
        ensure!(header.starts_with('$'), "the server sent {header}");
        info!("copying the data of the followed Redis");
        let mut reader = FileReader::new(connection.raw_input())?;
        self.applier.begin_copy()?;
        while let Some(item) = reader.next_item()? {
            self.applier.copy(item)?;
        }
        self.applier.flush()?;
        if let Some(mark) = header.strip_prefix("$EOF:") {
            let mut end = vec![0; mark.len()];
            connection.raw_input().read_exact(&mut end)?;
            ensure!(end == mark.as_bytes(), "the data does not end with its mark");
        }
        Ok(())
    }

    /// Applies the source's writes and acknowledges them, until the link breaks.
    fn stream(&mut self, connection: &mut Connection) -> Result<Infallible> {
        let (mut last_heard, mut last_acknowledged) = (Instant::now(), None::<Instant>);
        loop {
            let offset = self.progress.status().sound_position().map(|it| it.offset);
            let offset = offset.context("a new copy is needed")?;
            if last_acknowledged.is_none_or(|last| last.elapsed() >= ACKNOWLEDGE_INTERVAL) {
                connection.queue(&["REPLCONF", "ACK", &offset.to_string()]);
                // The last writes of a source that has gone may still wait to be read.
                let _ = connection.flush();
                last_acknowledged = Some(Instant::now());
            }
            if !connection.has_input(ACKNOWLEDGE_INTERVAL)? {
                ensure!(last_heard.elapsed() < SILENCE_LIMIT, "the server has fallen silent");
                continue;
            }
            let (units, bytes, outcome) = read_batch(connection);
            if units.iter().any(|unit| is_named(&unit[0], "replconf")) {
                last_acknowledged = None;
            }
            self.applier.apply(units)?;
            if let Some(position) = &mut self.progress.status().position {
                position.offset = offset.saturating_add(bytes);
            }
            outcome?;
            last_heard = Instant::now();
        }
    }
}

/// Returns the units that have arrived and their size, also if the link broke after them.
fn read_batch(connection: &mut Connection) -> (Vec<Unit>, u64, Result<()>) {
    let (mut units, mut bytes, start) = (Vec::new(), 0, connection.consumed_bytes());
    while units.is_empty() || (connection.has_buffered_input() && units.len() < BATCH_UNITS) {
        match read_unit(connection) {
            Ok(unit) => units.push(unit),
            Err(error) => return (units, bytes, Err(error)),
        }
        bytes = connection.consumed_bytes() - start;
    }
    (units, bytes, Ok(()))
}

fn read_unit(connection: &mut Connection) -> Result<Unit> {
    let mut unit = Unit::new();
    while !is_whole(&unit) {
        let words = client::array(connection.read()?)?.into_iter().map(client::bulk);
        unit.push(words.collect::<Result<_>>()?);
    }
    Ok(unit)
}
