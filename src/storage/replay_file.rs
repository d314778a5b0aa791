//! The file that keeps the writes which a returning member could not issue again.

use std::fs;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::directory::open_private;

pub struct ReplayFile {
    path: PathBuf,
    /// These requests, in RESP, are not yet on disk.
    queued: Mutex<Vec<u8>>,
    writing: Mutex<()>,
}

impl ReplayFile {
    pub fn new(dir: &Path) -> Self {
        let path = dir.join("causeway-replay.resp");
        let path = std::path::absolute(&path).unwrap_or(path);
        Self { path, queued: Mutex::default(), writing: Mutex::default() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn queue(&self, requests: &[u8]) {
        self.queued.lock().extend_from_slice(requests);
    }

    /// Flushes, and logs a failure. This is for callers that cannot try again.
    pub fn flush_or_report(&self) {
        if let Err(error) = self.flush() {
            tracing::error!(%error, file = %self.path.display(), "cannot save writes for replay");
        }
    }

    /// Appends what is queued, whole or not at all, and waits until it is on disk.
    pub fn flush(&self) -> io::Result<()> {
        let _writing = self.writing.lock();
        let requests = self.queued.lock().clone();
        if requests.is_empty() {
            return Ok(());
        }
        let dir = self.path.parent().unwrap_or(Path::new("."));
        fs::create_dir_all(dir)?;
        let file = open_private(&self.path)?;
        let length = file.metadata()?.len();
        file.write_all_at(&requests, length)
            .and_then(|()| file.sync_data())
            .and_then(|()| fs::File::open(dir)?.sync_all())
            .inspect_err(|_| _ = file.set_len(length))?;
        self.queued.lock().drain(..requests.len());
        Ok(())
    }
}
