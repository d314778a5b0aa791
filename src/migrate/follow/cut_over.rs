//! Decides whether all that the source has acknowledged is here, and says what is not.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::applier::Follower;
use super::progress::{Phase, Status};
use super::source::Position;
use crate::migrate::display::counted;

/// The cut-over gives up once no write has arrived for this long.
const PATIENCE: Duration = Duration::from_secs(30);
/// A source that cannot be asked is taken to have sent its last write after this silence.
const QUIET: Duration = Duration::from_millis(500);
/// The first failure may be that of a connection which is older than the cut-over.
const MAX_FAILURES: u64 = 2;
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Asks the source how far its writes go, and waits for them while there is hope. Returns the
/// answer, reached or not.
pub fn catch_up(follower: &Follower) -> Result<Position> {
    let progress = &follower.progress;
    let syncs = |status: &Status| status.full_syncs + status.partial_syncs;
    let ask = || {
        let syncs_before = syncs(&progress.status());
        let answer = follower.source.ask_position().inspect_err(|_| drain(follower));
        answer.map(|target| (target, syncs_before))
    };
    let (mut target, mut syncs_before) = ask()?;
    let failures_before = progress.status().failures;
    let (mut offset, mut last_moved) = (0, Instant::now());
    while follower.is_wanted() && last_moved.elapsed() < PATIENCE {
        let status = progress.status();
        let position = status.sound_position();
        let is_in_stream = position.is_some_and(|it| it.replication_id == target.replication_id);
        if is_in_stream && status.offset() != offset {
            (offset, last_moved) = (status.offset(), Instant::now());
        }
        if (is_in_stream && offset >= target.offset)
            || status.failures - failures_before >= MAX_FAILURES
        {
            break;
        }
        // A source takes a new ID when its first replica comes, which may be after the question.
        let is_outdated = position.is_some() && !is_in_stream && syncs(&status) != syncs_before;
        let is_down = status.phase == Phase::Down;
        drop(status);
        if is_outdated {
            (target, syncs_before) = ask()?;
        } else if is_down {
            progress.hurry();
        }
        sleep(POLL_INTERVAL);
    }
    Ok(target)
}

/// Lets the link apply what has already been sent.
fn drain(follower: &Follower) {
    let (started, mut offset) = (Instant::now(), None);
    while follower.is_wanted() && started.elapsed() < PATIENCE {
        let status = follower.progress.status();
        if status.phase != Phase::Streaming || offset == Some(status.offset()) {
            return;
        }
        offset = Some(status.offset());
        drop(status);
        sleep(QUIET);
    }
}

/// Says what is missing, given the status of a follower that has stopped.
pub fn missing(status: &Status, target: Result<Position>) -> Option<String> {
    let mut gaps = Vec::from_iter(missing_writes(status, target));
    if let Some(first) = &status.first_left_out {
        let count = counted(status.left_out, "key or write was", "keys or writes were");
        gaps.push(format!("{count} left out, as its server log says (first {first})"));
    }
    (!gaps.is_empty()).then(|| gaps.join(", and "))
}

fn missing_writes(status: &Status, target: Result<Position>) -> Option<String> {
    let problem = status.problem.as_deref().unwrap_or("it took too long");
    let Some(reached) = status.sound_position() else {
        let unasked = target.err().map(|error| format!("{error:#}"));
        let why = status.needs_copy.or(status.problem.as_deref()).or(unasked.as_deref());
        return Some(format!("it has no complete copy of the data ({})", why.unwrap_or(problem)));
    };
    Some(match target {
        Err(error) => format!(
            "any writes after offset {} are missing, and the source could not be asked whether \
             there are any ({error:#})",
            reached.offset
        ),
        Ok(target) if target.replication_id != reached.replication_id => {
            format!("the source has begun a new stream of writes, which is not here ({problem})")
        }
        Ok(target) if target.offset > reached.offset => format!(
            "the last {} bytes of the source's writes are missing ({problem})",
            target.offset - reached.offset
        ),
        Ok(_) => return None,
    })
}
