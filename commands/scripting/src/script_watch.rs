//! Lets other connections see and kill the running script, which holds the engine's lock.

use std::sync::atomic::{AtomicBool, Ordering};

use causeway_resp::{Error, Reply, Result};
use parking_lot::Mutex;
use smallvec::SmallVec;

const NOT_BUSY: Error = Error::fixed("NOTBUSY No scripts in execution right now.");

#[derive(Default)]
pub struct ScriptWatch {
    run: Mutex<Option<Watched>>,
    is_overdue: AtomicBool,
}

struct Watched {
    /// This is `None` for an EVAL.
    function: Option<Function>,
    started_ms: u64,
    has_written: bool,
    is_killed: bool,
}

/// A function's name and the words of its request, one after another, and where each ends.
struct Function {
    bytes: Vec<u8>,
    ends: SmallVec<[usize; 8]>,
}

impl Function {
    fn new((name, request): (&str, &[&[u8]])) -> Self {
        let parts = || std::iter::once(name.as_bytes()).chain(request.iter().copied());
        let mut bytes = Vec::with_capacity(parts().map(<[u8]>::len).sum());
        let append = |part| {
            bytes.extend_from_slice(part);
            bytes.len()
        };
        Self { ends: parts().map(append).collect(), bytes }
    }
}

impl ScriptWatch {
    /// A function comes with its name and its request.
    pub fn begin(&self, function: Option<(&str, &[&[u8]])>, started_ms: u64) {
        let function = function.map(Function::new);
        *self.run.lock() =
            Some(Watched { function, started_ms, has_written: false, is_killed: false });
    }

    /// Returns whether the script has been killed, and notes if it is overdue. The script calls
    /// this regularly.
    pub fn check(&self, now_ms: u64, busy_after_ms: u64) -> bool {
        self.run.lock().as_ref().is_some_and(|run| {
            if busy_after_ms > 0 && now_ms.saturating_sub(run.started_ms) >= busy_after_ms {
                self.is_overdue.store(true, Ordering::Relaxed);
            }
            run.is_killed
        })
    }

    pub fn end(&self) {
        *self.run.lock() = None;
        self.is_overdue.store(false, Ordering::Relaxed);
    }

    pub fn has_written(&self) -> bool {
        self.run.lock().as_ref().is_some_and(|run| run.has_written)
    }

    /// Makes the script unkillable before its first write. Fails if it has been killed already.
    pub fn note_write(&self) -> Result {
        match self.run.lock().as_mut() {
            Some(run) if run.is_killed => return Err(Error::fixed("ERR Script killed by user")),
            Some(run) => run.has_written = true,
            None => {}
        }
        Ok(())
    }

    pub fn is_overdue(&self) -> bool {
        self.is_overdue.load(Ordering::Relaxed)
    }

    pub fn kill(&self, expects_function: bool) -> Result {
        let mut run = self.run.lock();
        let run = run.as_mut().ok_or(NOT_BUSY)?;
        if run.has_written {
            return Err(Error::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            ));
        }
        if run.function.is_some() != expects_function {
            return Err(busy(!expects_function));
        }
        run.is_killed = true;
        Ok(())
    }

    pub fn busy_error(&self) -> Error {
        busy(self.run.lock().as_ref().is_some_and(|run| run.function.is_some()))
    }

    /// Writes the reply of FUNCTION STATS, without the library counts, which are behind the lock.
    pub fn describe(&self, now_ms: u64, reply: &mut Reply) -> Result {
        let run = self.run.lock();
        let script = run.as_ref().ok_or(NOT_BUSY)?;
        let Function { bytes, ends } = script.function.as_ref().ok_or(busy(false))?;
        let request: Vec<_> = ends.windows(2).map(|end| &bytes[end[0]..end[1]]).collect();
        reply.map(2);
        reply.name("running_script").map(3);
        reply.name("name").bulk(&bytes[..ends[0]]);
        reply.name("command").bulks(&request);
        reply.name("duration_ms").unsigned(now_ms.saturating_sub(script.started_ms));
        reply.name("engines").map(0);
        Ok(())
    }
}

fn busy(is_function: bool) -> Error {
    let cure = if is_function { "FUNCTION" } else { "SCRIPT" };
    Error::new(format!(
        "BUSY Redis is busy running a script. You can only call {cure} KILL or SHUTDOWN NOSAVE."
    ))
}
