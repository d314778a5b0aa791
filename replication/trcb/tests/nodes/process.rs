//! A running node together with the data that it is lent.

use bytes::Bytes;
use causeway_trcb::{Input, LinkId, Node, Refusal, Request, Setting, View};

use crate::ledger::Ledger;

pub struct Process {
    pub node: Node,
    pub ledger: Ledger,
}

impl Process {
    pub fn view(&self) -> View<'_> {
        self.node.view()
    }

    pub fn handle(&mut self, input: Input) {
        self.node.handle(input, &mut self.ledger);
    }

    pub fn transmit(&mut self, link: LinkId, budget_bytes: usize, out: &mut Vec<Bytes>) -> bool {
        self.node.poll_transmit(link, budget_bytes, out, &mut self.ledger)
    }

    pub fn join(&mut self, address: &str) -> Result<(), Refusal> {
        self.node.request(Request::Join { address }, &mut self.ledger)
    }

    pub fn leave(&mut self) -> Result<(), Refusal> {
        self.node.request(Request::Leave, &mut self.ledger)
    }

    pub fn forget(&mut self, name: &str, may_force: bool) -> Result<(), Refusal> {
        self.node.request(Request::Forget { name, may_force }, &mut self.ledger)
    }

    pub fn set_paused(&mut self, names: &[&str], is_paused: bool) -> Result<(), Refusal> {
        self.node.request(Request::Pause { names, is_paused }, &mut self.ledger)
    }

    pub fn set_backlog_limit(&mut self, bytes: u64) {
        self.node.configure(Setting::BacklogLimit(bytes));
    }
}
