//! Serves requests while a script has held the engine's lock for too long.

use std::mem;

use causeway_resp::{Args, Reply, Result};

use super::{SharedState, handshake};
use crate::host::{Responder, Task};
use crate::rows::{Request, Row};
use crate::session::{Next, Progress, Session};

impl SharedState {
    /// Takes the place of `Engine::execute` while [`is_busy`](Self::is_busy) is true.
    pub fn execute_busy(&self, session: &mut Session, requests: &[Request]) -> Progress {
        let mut reply = mem::take(&mut session.reply);
        let mut done = 0;
        for request in requests {
            session.catch_up(&self.users, &mut reply);
            if session.next != Next::Continue {
                break;
            }
            if session.take_answered(1) > 0 {
                done += 1;
                continue;
            }
            let mark = reply.bytes.len();
            let result = self
                .admit(session, request)
                .and_then(|row| self.run_busy(session, row, request.words, &mut reply));
            if let Err(error) = result {
                self.reject(session, request, error, &mut reply);
            }
            session.withhold_reply(request.row, &mut reply, mark);
            done += 1;
        }
        session.reply = reply;
        Progress { done, next: session.next }
    }

    fn run_busy(
        &self,
        session: &mut Session,
        row: &Row,
        words: &[&[u8]],
        reply: &mut Reply,
    ) -> Result {
        let mut args = Args::new(words, row.name_len());
        match row.full_name.as_str() {
            "multi" => session.open_transaction()?,
            "discard" => session.discard_transaction()?,
            "quit" => session.next = Next::Close,
            _ if session.transaction.is_some() => return Err(self.script.busy_error()),
            "auth" => handshake::auth(&self.users, session, args)?,
            "hello" => return handshake::hello(&self.users, session, args, reply),
            "script|kill" => self.script.kill(false)?,
            "function|kill" => self.script.kill(true)?,
            "function|stats" => return self.script.describe(self.host.now_us() / 1000, reply),
            "shutdown" if args.flag("nosave") => {
                let task = Task::Shutdown { save: Some(false), force: true };
                session.next = Next::Wait;
                self.host.start(task, Responder(Some(session.client.clone())));
                return Ok(());
            }
            _ => return Err(self.script.busy_error()),
        }
        reply.ok();
        Ok(())
    }
}
