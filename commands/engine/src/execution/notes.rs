//! Carries out what the coordinator asks for: sends its notes, and runs forwarded commands.

use causeway_data::Call;
use causeway_resp::Reply;
use causeway_resp::reply::Protocol;
use causeway_trcb::FeatureLevel;

use super::context::{Context, Handlers};
use crate::coordination::{
    Job, Note, Outcome, PIPELINE_BYTES, Proxy, Question, Work, is_pop, unpack,
};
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
            Work::Decide(question) if question.followers.is_empty() => self.decide(&question),
            Work::Decide(question) => self.decide_pipeline(&question),
            Work::GiveBack(requests) => {
                for (db, words) in requests {
                    let (mut session, words) =
                        (self.state.shared.internal_session(), borrow_words(&words));
                    session.db = db;
                    let request = self.state.shared.rows.request(&words);
                    Context::new(self.state, self.handlers, &mut session)
                        .run_for_server(&request, &mut Reply::default());
                }
            }
        }
    }

    /// Runs a forwarded command, and adds its answer to the atomic unit that holds its effect.
    fn decide(&mut self, question: &Question) {
        let (proxy, Outcome { reply, taken, usage }) = self.run_job(question, &question.job);
        let (state, ticket) = (&mut *self.state, question.ticket);
        if let Some(usage) = usage
            && state.data.replica.broadcast().level() >= FeatureLevel::TWO
        {
            state.data.issue_note(&Note::Usage { ticket, usage });
        }
        if !proxy.is_blocked() {
            state.data.issue_note(&Note::Answer { ticket, reply, taken });
        }
        state.coordinator.close_proxy(proxy, &mut state.data.listeners.observers);
    }

    /// Runs the commands of a pipeline in order, and answers in the one message that holds all their
    /// effects. Stops before a command that would block, and when that message has grown large.
    fn decide_pipeline(&mut self, question: &Question) {
        let (mut outcomes, mut reply_bytes) = (Vec::new(), 0);
        self.state.data.replica.begin_joined_units();
        for job in question.jobs() {
            let (mut proxy, outcome) = self.run_job(question, job);
            let LockedState { coordinator, data, .. } = &mut *self.state;
            let has_blocked = proxy.unblock(&mut data.listeners.observers);
            coordinator.close_proxy(proxy, &mut data.listeners.observers);
            if has_blocked {
                break;
            }
            reply_bytes += outcome.reply.len();
            outcomes.push(outcome);
            self.state.wakeups(self.now_ms).serve_ready();
            if reply_bytes + self.state.data.replica.open_bytes() > 2 * PIPELINE_BYTES {
                break;
            }
        }
        self.state.data.issue_note(&Note::Answers { ticket: question.ticket, outcomes });
        self.state.data.replica.end_joined_units();
    }

    /// Runs a job in a proxy session, which the caller must close. Its atomic unit is left open.
    fn run_job(&mut self, question: &Question, job: &Job) -> (Proxy, Outcome) {
        let (state, words) = (&mut *self.state, unpack(&job.words));
        let request = state.shared.rows.request(&words);
        let mut proxy = state.coordinator.open_proxy(question, job, &state.shared);
        let mut reply = Reply::new(if job.is_resp3 { Protocol::Resp3 } else { Protocol::Resp2 });
        let mut usage = None;
        state.data.replica.begin(self.now_ms);
        match proxy.restore_session(job, &state.shared, &state.data.settings) {
            Err(error) => reply.error(&error),
            Ok(()) if proxy.has_missed_watches(job) => reply.nil_array(),
            Ok(()) => {
                let context = Context::new(state, self.handlers, &mut proxy.session);
                usage = context.run_for_server(&request, &mut reply);
            }
        }
        // A pop has nothing to count that its caller cannot see.
        let usage = usage.filter(|_| !request.row.is_some_and(is_pop));
        (proxy, Outcome::new(job.db, &request, reply, usage))
    }
}
