//! Writes the file of send, deliver and stable events that `causeway check trace` reads.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use causeway_replica::Replica;
use parking_lot::Mutex;
use tracing::warn;

#[derive(Default)]
pub struct TraceFile(Mutex<Option<File>>);

impl TraceFile {
    /// Continues the file of earlier runs, less any line that a kill left unfinished.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().create(true).read(true).append(true).open(path)?;
        let mut end = file.metadata()?.len();
        let mut last = [0];
        while end > 0 {
            file.read_exact_at(&mut last, end - 1)?;
            if last == *b"\n" {
                break;
            }
            end -= 1;
        }
        file.set_len(end)?;
        Ok(Self(Mutex::new(Some(file))))
    }

    /// Writes under the engine lock, before the frames leave, so that a kill cannot lose the
    /// sending of a message that a peer received. That is slow, but tracing is for tests.
    pub fn append(&self, replica: &mut Replica) {
        let events = replica.take_trace();
        if events.is_empty() {
            return;
        }
        let mut lines = Vec::new();
        for event in &events {
            serde_json::to_writer(&mut lines, event).expect("a trace event is plain data");
            lines.push(b'\n');
        }
        let mut file = self.0.lock();
        if let Some(Err(error)) = file.as_mut().map(|file| file.write_all(&lines)) {
            warn!("cannot write mesh-trace-file, so the trace ends here: {error}");
            replica.set_tracing(false);
            *file = None;
        }
    }
}
