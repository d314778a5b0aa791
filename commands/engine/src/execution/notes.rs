//! Carries out what the coordinator asks for: sends its notes, and runs forwarded commands.

use causeway_data::Call;
use causeway_resp::Reply;
use causeway_resp::reply::Protocol;
use causeway_trcb::FeatureLevel;

use super::context::{Context, Handlers};
use crate::coordination::{Note, Question, Work, is_pop, unpack};
use crate::rows::borrow_words;
use crate::state::LockedState;

pub(crate) struct NoteExchange<'a> {
    state: &'a mut LockedState,
    handlers: &'a Handlers,
    now_ms: u64,
}

impl<'a> NoteExchange<'a> {
    pub fn new(state: &'a mut LockedState, handlers: &'a Handlers, now_ms: u64) -> Self {
        Self { state, handlers, now_ms }
    }

    /// Sends and reads notes until none is left, and then wakes the clients that waited for them.
    #[inline]
    pub fn run(&mut self) {
        let mut has_read = false;
        while (self.state.coordinator.has_outgoing() || !self.state.data.listeners.notes.is_empty())
            && !self.state.data.is_loading()
        {
            self.send_and_read();
            has_read = true;
        }
        if self.state.coordinator.holds_clients() {
            let call = Call { now_ms: self.now_ms, ..Call::default() };
            self.state.coordinator.wake_held(has_read, self.state.data.view(&call, 0));
        }
    }

    /// Runs the forwarded script that has waited longest. Returns whether more wait.
    pub fn run_script(&mut self) -> bool {
        let is_loading = self.state.data.is_loading();
        let (coordinator, member) = self.state.coordination(self.now_ms);
        if let Some(work) = coordinator.next_script(is_loading, member) {
            self.carry_out(work);
        }
        self.state.coordinator.has_scripts()
    }

    fn send_and_read(&mut self) {
        for note in self.state.coordinator.take_outgoing() {
            self.state.data.replica.begin(self.now_ms);
            self.state.data.issue_note(&note);
        }
        for (note, is_current) in self.state.data.listeners.notes.take() {
            let (coordinator, member) = self.state.coordination(self.now_ms);
            if let Some(work) = coordinator.read(note, is_current, member) {
                self.carry_out(work);
            }
            self.state.wakeups(self.now_ms).serve_ready();
        }
    }

    fn carry_out(&mut self, work: Work) {
        match work {
            Work::Decide(question) => self.decide(&question),
            Work::GiveBack { db, words } => {
                let (mut session, words) =
                    (self.state.shared.internal_session(), borrow_words(&words));
                session.db = db;
                let request = self.state.shared.rows.request(&words);
                Context::new(self.state, self.handlers, &mut session)
                    .run_for_server(&request, &mut Reply::default());
            }
        }
    }

    /// Runs a forwarded command, and adds its answer to the atomic unit that holds its effect.
    fn decide(&mut self, question: &Question) {
        let (state, job) = (&mut *self.state, &question.job);
        let words = unpack(&job.words);
        let request = state.shared.rows.request(&words);
        let mut proxy = state.coordinator.open_proxy(question, &state.shared);
        let mut reply = Reply::new(if job.is_resp3 { Protocol::Resp3 } else { Protocol::Resp2 });
        state.data.replica.begin(self.now_ms);
        match proxy.restore_session(job, &state.shared, &state.data.settings) {
            Err(error) => reply.error(&error),
            Ok(()) if proxy.has_missed_watches(job) => reply.nil_array(),
            Ok(()) => {
                let context = Context::new(state, self.handlers, &mut proxy.session);
                // A pop has nothing to count that its caller cannot see.
                if let Some(usage) = context.run_for_server(&request, &mut reply)
                    && !request.row.is_some_and(is_pop)
                    && state.data.replica.broadcast().level() >= FeatureLevel::TWO
                {
                    state.data.issue_note(&Note::Usage { ticket: question.ticket, usage });
                }
            }
        }
        if !proxy.is_blocked() {
            state.data.issue_note(&Note::answer(question.ticket, job.db, &request, &reply));
        }
        state.coordinator.close_proxy(proxy, &mut state.data.listeners.observers);
    }
}
