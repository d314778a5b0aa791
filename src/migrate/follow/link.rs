//! Speaks the replica's side of Redis's replication protocol.
//!
//! The link is down, copying or streaming. After connecting it sends PSYNC. Redis either resumes
//! its stream of writes at the given offset, or sends all its data first. Any error takes the link
//! down, and it is dialled again.
//!
//! The offset moves only past writes that have been applied, and the replication ID is kept only
//! once a copy is complete. So a break neither loses nor repeats a write.

use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use causeway_rdb::FileReader;
use tokio::runtime::Handle;
use tracing::{info, warn};

use super::applier::{Applier, Destination, Words, is_named};
use super::source::Source;
use crate::client::{self, Connection, Frame, SILENCE_LIMIT};

const REDIAL_DELAY: Duration = Duration::from_millis(250);
const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_millis(250);
/// At most this many requests or transactions are applied under one hold of the lock.
const BATCH_UNITS: usize = 256;

/// Follows the source, dialling again after each break, until it is dismissed.
pub fn follow(destination: &Destination, source: &Source, runtime: Handle) {
    let applier = Applier::new(destination, source, runtime);
    let mut link = Link { source, applier, replication_id: None, last_problem: String::new() };
    while link.applier.is_wanted() {
        let Err(problem) = link.run();
        source.note_down();
        let problem = format!("{problem:#}");
        if link.applier.is_wanted() {
            if problem != link.last_problem {
                warn!("the link to the followed Redis is down, and will be tried again: {problem}");
            }
            std::thread::sleep(REDIAL_DELAY);
        }
        link.last_problem = problem;
    }
    link.applier.finish();
}

struct Link<'a> {
    source: &'a Source,
    applier: Applier<'a>,
    /// The source names its stream of writes by this ID. It is `None` until a copy is complete.
    replication_id: Option<String>,
    last_problem: String,
}

impl Link<'_> {
    fn run(&mut self) -> Result<std::convert::Infallible> {
        if self.replication_id.is_some() {
            self.applier.keep_lease();
        }
        let mut connection = self.source.open_link()?;
        self.synchronize(&mut connection)?;
        self.source.note_streaming();
        self.last_problem.clear();
        self.stream(&mut connection)
    }

    /// Resumes the stream where it broke off if the source still has that part, and otherwise
    /// copies all the data.
    fn synchronize(&mut self, connection: &mut Connection) -> Result<()> {
        connection.call(&["REPLCONF", "capa", "eof", "capa", "psync2"])?;
        let next = self.source.offset().saturating_add(1).to_string();
        let request =
            self.replication_id.as_ref().map_or(["PSYNC", "?", "-1"], |id| ["PSYNC", id, &next]);
        let Frame::SimpleString(answer) = connection.call(&request)? else {
            bail!("the answer to PSYNC is malformed");
        };
        match String::from_utf8(answer)?.split(' ').collect::<Vec<_>>()[..] {
            ["CONTINUE", ref renamed @ ..] if self.replication_id.is_some() => {
                self.replication_id =
                    renamed.first().map(|&id| id.to_owned()).or(self.replication_id.take());
                self.source.note_resumed();
            }
            ["FULLRESYNC", replication_id, offset] => {
                let offset = offset.parse()?;
                self.replication_id = None;
                self.source.note_copying();
                self.copy(connection).context("cannot copy the data")?;
                self.replication_id = Some(replication_id.to_owned());
                self.source.note_copied(offset);
            }
            _ => bail!("the answer to PSYNC is malformed"),
        }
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
    fn stream(&mut self, connection: &mut Connection) -> Result<std::convert::Infallible> {
        let (mut last_heard, mut last_acknowledged) = (Instant::now(), None::<Instant>);
        loop {
            if last_acknowledged.is_none_or(|last| last.elapsed() >= ACKNOWLEDGE_INTERVAL) {
                let offset = self.source.offset();
                connection.queue(&["REPLCONF", "ACK", &offset.to_string()]);
                connection.flush()?;
                last_acknowledged = Some(Instant::now());
                self.applier.keep_lease();
            }
            if !connection.has_input(ACKNOWLEDGE_INTERVAL)? {
                ensure!(last_heard.elapsed() < SILENCE_LIMIT, "the server has fallen silent");
                continue;
            }
            let before = connection.consumed_bytes();
            let mut units = vec![read_unit(connection)?];
            while connection.has_buffered_input() && units.len() < BATCH_UNITS {
                units.push(read_unit(connection)?);
            }
            if units.iter().any(|unit| is_named(&unit[0], "replconf")) {
                last_acknowledged = None;
            }
            self.applier.apply(&units)?;
            self.source.note_applied(connection.consumed_bytes() - before);
            last_heard = Instant::now();
        }
    }
}

/// Reads one request, or all the requests from MULTI to EXEC.
fn read_unit(connection: &mut Connection) -> Result<Vec<Words>> {
    let mut unit = Vec::new();
    loop {
        let words = client::array(connection.read()?)?.into_iter().map(client::bulk);
        unit.push(words.collect::<Result<Words>>()?);
        if !is_named(&unit[0], "multi") || unit.last().is_some_and(|last| is_named(last, "exec")) {
            return Ok(unit);
        }
    }
}
