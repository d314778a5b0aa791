//! MESH VERIFY. Members descend Merkle trees together, by notes in the causal broadcast.

mod comparison;
mod exchange;
mod tree;

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock};

use causeway_polog::{Action, Op, Store};
use causeway_trcb::OriginId;

use crate::audience::topic;
use crate::engine::{Context, Engine};
use crate::{Args, Error, Reply, Result};
use comparison::Comparison;
use exchange::{Answer, Note, Question};
use tree::Tree;

/// Long enough for a member to build the tree of a very large keyspace.
const PATIENCE_MS: u64 = 120_000;

/// Tells the runs of MESH VERIFY apart: the origin that asks, and its count of runs.
type RunId = (OriginId, u64);

/// The sender, the addressee, the run and the note.
type Envelope = (OriginId, OriginId, RunId, Note);

#[derive(Default)]
pub(crate) struct Verifier {
    inbox: Vec<Vec<u8>>,
    run: Option<Run>,
    runs: u64,
    /// The runs of other members.
    served: BTreeMap<RunId, Served>,
}

struct Run {
    id: RunId,
    tree: Tree,
    peers: Vec<Peer>,
    heard_ms: u64,
    report: Arc<OnceLock<Result<Vec<Peer>>>>,
}

struct Peer {
    name: String,
    origin: OriginId,
    comparison: Comparison,
    turn: Turn,
}

enum Turn {
    Ours,
    Theirs,
    /// Waits for our own tree.
    Answered(Answer),
    Done,
}

struct Served {
    tree: Tree,
    question: Option<Question>,
    asked_ms: u64,
}

pub(super) fn start(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let mut peers = Vec::new();
    for member in
        context.replica().broadcast().members().into_iter().filter(|member| !member.is_self)
    {
        let (name, comparison) = (member.name.to_string(), Comparison::new());
        peers.push(Peer { name, origin: member.origin, comparison, turn: Turn::Ours });
    }
    let (origin, heard_ms) = (context.replica().broadcast().origin(), context.now_ms());
    let verifier = &mut context.engine.audience.verifier;
    if verifier.run.is_some() {
        return Err(Error::fixed("ERR MESH VERIFY is already running on this member"));
    }
    verifier.runs += 1;
    let (id, report) = ((origin, verifier.runs), Arc::new(OnceLock::new()));
    verifier.run = Some(Run { id, tree: Tree::new(), peers, heard_ms, report: report.clone() });
    let check = move |_: &_, gave_up: bool, reply: &mut Reply| {
        match report.get() {
            Some(Ok(peers)) => write_report(peers, reply),
            Some(Err(error)) => reply.error(error),
            None if gave_up => reply.error(&Error::fixed("ERR MESH VERIFY was interrupted")),
            None => return false,
        }
        true
    };
    context.park(None, check, reply);
    Ok(())
}

fn write_report(peers: &[Peer], reply: &mut Reply) {
    let list = |reply: &mut Reply,
                pick: fn(&Comparison) -> &std::collections::BTreeSet<tree::Name>| {
        reply.array(peers.iter().map(|peer| pick(&peer.comparison).len()).sum());
        for peer in peers {
            for (db, key) in pick(&peer.comparison) {
                reply.array(3);
                reply.bulk(&peer.name);
                reply.integer((*db).into());
                reply.bulk(key);
            }
        }
    };
    reply.map(3);
    list(reply.name("different"), |comparison| &comparison.different);
    list(reply.name("too-busy"), |comparison| &comparison.too_busy);
    reply.name("complete").flag(peers.iter().all(|peer| !peer.comparison.is_cut_short));
}

impl Engine {
    /// Does a slice of verifying. Returns whether more is ready to be done.
    pub(crate) fn verify(&mut self, now_ms: u64) -> bool {
        let refusal = self.write_refusal();
        let verifier = &mut self.audience.verifier;
        if verifier.inbox.is_empty() && verifier.run.is_none() && verifier.served.is_empty() {
            return false;
        }
        let mut outbox = Vec::new();
        verifier.read_inbox(self.replica.broadcast().origin(), now_ms);
        let is_building = verifier.serve(self.replica.store(), now_ms, &mut outbox)
            | verifier.compare(self.replica.store(), now_ms, &mut outbox);
        let members = self.replica.broadcast().members();
        let is_reachable =
            |peer: &Peer| members.iter().any(|it| it.origin == peer.origin && it.reachable);
        verifier.finish(is_reachable, refusal.clone(), now_ms);
        if refusal.is_none() {
            let (call, sender) = (self.begin(now_ms), self.replica.broadcast().origin());
            for (addressee, run, note) in outbox {
                let body =
                    &postcard::to_stdvec(&(sender, addressee, run, note)).unwrap_or_default();
                self.writer(&call, 0).issue(b"", Action::Signal { topic: topic::VERIFY, body });
            }
        }
        is_building
    }
}

type Outbox = Vec<(OriginId, RunId, Note)>;

impl Verifier {
    /// Called after each operation is applied, local or delivered.
    #[inline]
    pub fn observe(&mut self, op: &Op) {
        if let Action::Signal { topic: topic::VERIFY, body } = op.action {
            self.inbox.push(body.into());
        } else if let Some(run) = &mut self.run {
            run.peers.iter_mut().for_each(|peer| peer.comparison.observe(op));
        }
    }

    fn read_inbox(&mut self, own: OriginId, now_ms: u64) {
        let bodies = mem::take(&mut self.inbox);
        let envelopes =
            bodies.iter().filter_map(|body| postcard::from_bytes::<Envelope>(body).ok());
        for (sender, _, id, note) in envelopes.filter(|(_, addressee, ..)| *addressee == own) {
            match note {
                Note::Ask(question) => {
                    // A member makes one run at a time, so its earlier ones are over.
                    self.served.retain(|other, _| other.0 != id.0 || *other == id);
                    let tree = self.served.remove(&id).map_or_else(Tree::new, |served| served.tree);
                    self.served
                        .insert(id, Served { tree, question: Some(question), asked_ms: now_ms });
                }
                Note::End => drop(self.served.remove(&id)),
                Note::Tell(answer) => {
                    if let Some(run) = self.run.as_mut().filter(|run| run.id == id)
                        && let Some(peer) = run.peers.iter_mut().find(|peer| peer.origin == sender)
                    {
                        (peer.turn, run.heard_ms) = (Turn::Answered(answer), now_ms);
                    }
                }
            }
        }
    }

    /// Returns whether a tree is still being built.
    fn serve(&mut self, store: &Store, now_ms: u64, outbox: &mut Outbox) -> bool {
        self.served.retain(|_, served| now_ms.abs_diff(served.asked_ms) < PATIENCE_MS);
        let mut is_building = false;
        for (&id, served) in &mut self.served {
            if !served.tree.grow(store) {
                is_building = true;
            } else if let Some(question) = served.question.take() {
                outbox.push((id.0, id, Note::Tell(question.answer(&served.tree, store))));
            }
        }
        is_building
    }

    /// Returns whether the tree is still being built.
    fn compare(&mut self, store: &Store, now_ms: u64, outbox: &mut Outbox) -> bool {
        let Some(run) = &mut self.run else { return false };
        let is_building = !run.tree.grow(store);
        if is_building {
            run.heard_ms = now_ms;
        }
        for peer in &mut run.peers {
            match mem::replace(&mut peer.turn, Turn::Done) {
                Turn::Ours => {}
                Turn::Answered(answer) if !is_building => peer.comparison.hear(answer, &run.tree),
                waiting => {
                    peer.turn = waiting;
                    continue;
                }
            }
            let question = peer.comparison.ask(store);
            peer.turn = if question.is_some() { Turn::Theirs } else { Turn::Done };
            outbox.push((peer.origin, run.id, question.map_or(Note::End, Note::Ask)));
        }
        is_building
    }

    /// Reports to the client if the run is over, or cannot go on.
    fn finish(
        &mut self,
        is_reachable: impl Fn(&Peer) -> bool,
        refusal: Option<Error>,
        now_ms: u64,
    ) {
        let Some(run) = self.run.take() else { return };
        let timed_out = now_ms.abs_diff(run.heard_ms) >= PATIENCE_MS;
        let mut unfinished = run.peers.iter().filter(|peer| !matches!(peer.turn, Turn::Done));
        let is_over = unfinished.clone().next().is_none();
        let silent = unfinished.find(|peer| timed_out || !is_reachable(peer));
        let failure = silent.map(|peer| {
            Error::new(format!(
                "ERR MESH VERIFY needs every member, and '{}' does not answer",
                peer.name
            ))
        });
        match failure.or(refusal) {
            Some(error) => drop(run.report.set(Err(error))),
            None if is_over => drop(run.report.set(Ok(run.peers))),
            None => self.run = Some(run),
        }
    }
}
