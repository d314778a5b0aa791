//! The engine, its clock and the named clients that a script plays with.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::{Poll, Waker};

use causeway_engine::{Endpoints, Session};
use causeway_engine::{Engine, ManualClock, Next, Request};
use causeway_replica::Replica;
use causeway_resp::request::words;
use causeway_settings::Settings;
use causeway_trcb::OriginId;

use crate::frame::Frame;

const START_MS: u64 = 1_700_000_000_000;

pub struct Stage {
    clock: Arc<ManualClock>,
    engine: Engine,
    clients: BTreeMap<String, Client>,
}

struct Client {
    session: Session,
    /// The requests that wait behind a blocked or paused one.
    pending: VecDeque<Vec<Vec<u8>>>,
    next: Next,
}

pub fn is_step(line: &str) -> bool {
    line.starts_with('@') || request(line).is_some()
}

/// The client's name and its words.
fn request(line: &str) -> Option<(&str, &str)> {
    line.split_once("> ").filter(|(name, _)| name.bytes().all(|byte| byte.is_ascii_lowercase()))
}

impl Stage {
    pub fn new() -> Self {
        let clock = Arc::new(ManualClock::new(START_MS));
        let replica = Replica::lone(OriginId(1), [1, 2, 3, 4]);
        let mut engine = Engine::new(replica, Settings::default(), clock.clone(), 1);
        engine.tick();
        Self { clock, engine, clients: BTreeMap::new() }
    }

    /// Returns what the clients receive, the sender first, each frame with its line's prefix.
    pub fn play(&mut self, step: &str) -> Result<Vec<(String, Frame)>, String> {
        let mut received = Vec::new();
        if let Some((name, text)) = request(step) {
            let words = words::split(text.as_bytes()).ok_or("unbalanced quotes")?;
            self.connect(name).pending.push_back(words);
            received.extend(self.serve(name).into_iter().map(|frame| (String::new(), frame)));
        } else if let Some(elapsed_ms) = step.strip_prefix("@advance ") {
            self.clock.advance_ms(elapsed_ms.parse().map_err(|_| "not a number of milliseconds")?);
            while self.engine.tick() {}
        } else if let Some(name) = step.strip_prefix("@close ") {
            self.engine.disconnect(self.clients.remove(name).ok_or("no such client")?.session);
        } else {
            return Err(format!("neither a request nor a directive: {step}"));
        }
        for name in Vec::from_iter(self.clients.keys().cloned()) {
            let prefix = if name.is_empty() { String::new() } else { format!("{name}: ") };
            received.extend(self.serve(&name).into_iter().map(|frame| (prefix.clone(), frame)));
        }
        Ok(received)
    }

    fn connect(&mut self, name: &str) -> &mut Client {
        self.clients.entry(name.into()).or_insert_with(|| {
            let endpoints = Endpoints { addr: format!("{name}:1"), ..Endpoints::default() };
            let session = self.engine.shared_state().connect(endpoints);
            Client { session, pending: VecDeque::new(), next: Next::Continue }
        })
    }

    /// Does for one client what a connection's task does.
    fn serve(&mut self, name: &str) -> Vec<Frame> {
        let Client { session, pending, next } = self.clients.get_mut(name).unwrap();
        if let Poll::Ready(news) = session.poll_mail(Waker::noop()) {
            *next = news;
        }
        while let (Next::Continue, Some(words)) = (*next, pending.front()) {
            let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
            let requests = [Request::new(&words)];
            let mut progress = self.engine.execute_shared(session, &requests);
            if progress.next == Next::Exclusive {
                progress = self.engine.execute(session, &requests);
            }
            *next = progress.next;
            pending.drain(..progress.done);
        }
        let mut frames = Frame::parse_all(&std::mem::take(&mut session.reply.bytes));
        if *next == Next::Close {
            frames.push(Frame::Word("(closed)".into()));
            self.engine.disconnect(self.clients.remove(name).unwrap().session);
        }
        frames
    }
}
