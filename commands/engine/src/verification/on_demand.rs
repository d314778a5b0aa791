//! MESH VERIFY, which finds the keys on which members differ while writes go on.
//!
//! # The problem
//!
//! Members that have applied the same operations must hold the same data, but they are never idle
//! at one moment. So each builds a Merkle tree of its keys, a slice at a time, and the verifying
//! member descends its own tree and each peer's together. They talk by signals in the causal
//! broadcast.
//!
//! # States
//!
//! A member makes one run at a time, and serves the runs of others. With each peer, a run is about
//! to send a query, waits for the response, holds a response until its own tree is complete, or is
//! done. A run fails if a peer is out of reach or silent for too long.
//!
//! # Invariants
//!
//! - A key is reported as different only if both members looked at it with the same writes applied.
//!   `comparison` says how that is known.
//! - At most one query is under way to each peer, and verifying changes no data.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock};

use causeway_polog::{Dataset, Op};
use causeway_replica::Replica;
use causeway_resp::{Error, Result};
use causeway_trcb::OriginId;

use super::comparison::Comparison;
use super::exchange::{Exchange, Query, Response};
use super::report::Report;
use super::tree::Tree;
use crate::topic;

/// A run fails after a silence this long, which is enough to build the tree of a very large
/// keyspace.
const TIMEOUT_MS: u64 = 120_000;
const WORK_PER_SLICE: usize = 4096;

/// A run of MESH VERIFY is named by the origin that asks, and by its count of runs.
type RunId = (OriginId, u64);

/// A signal's body holds the sender, the addressee, the run and what is said.
type Envelope = (OriginId, OriginId, RunId, Exchange);

#[derive(Default)]
pub(crate) struct OnDemand {
    inbox: Vec<Vec<u8>>,
    run: Option<Run>,
    runs: u64,
    /// This member answers queries for these runs of other members.
    served: BTreeMap<RunId, Served>,
}

struct Run {
    id: RunId,
    tree: Tree,
    peers: Vec<Peer>,
    heard_ms: u64,
    report: Arc<OnceLock<Result<Report>>>,
}

struct Peer {
    name: String,
    origin: OriginId,
    comparison: Comparison,
    state: PeerState,
}

enum PeerState {
    Ours,
    Theirs,
    /// The peer's response waits until this member's tree is complete.
    Answered(Response),
    Done,
}

struct Served {
    tree: Tree,
    query: Option<Query>,
    asked_ms: u64,
}

type Outbox = Vec<(OriginId, RunId, Exchange)>;

impl OnDemand {
    /// Starts to compare this member with every other. Returns where the report will appear.
    pub fn start(
        &mut self,
        replica: &Replica,
        now_ms: u64,
    ) -> Result<Arc<OnceLock<Result<Report>>>> {
        if self.run.is_some() {
            return Err(Error::fixed("ERR MESH VERIFY is already running on this member"));
        }
        let others = replica.broadcast().members().into_iter().filter(|member| !member.is_self);
        let peers = others.map(|member| Peer {
            name: member.name.to_string(),
            origin: member.origin,
            comparison: Comparison::new(),
            state: PeerState::Ours,
        });
        self.runs += 1;
        let (id, report) = ((replica.broadcast().origin(), self.runs), Arc::new(OnceLock::new()));
        self.run = Some(Run {
            id,
            tree: Tree::of_all(replica.dataset()),
            peers: peers.collect(),
            heard_ms: now_ms,
            report: report.clone(),
        });
        Ok(report)
    }

    /// Does a slice of work, and returns whether the next can follow at once. `refusal` says why
    /// this member may not send signals, if it may not, and that ends its own run.
    pub(super) fn advance(
        &mut self,
        replica: &Replica,
        refusal: Option<Error>,
        now_ms: u64,
        signals: &mut Vec<(u8, Vec<u8>)>,
    ) -> bool {
        if self.inbox.is_empty() && self.run.is_none() && self.served.is_empty() {
            return false;
        }
        let (own, dataset, mut outbox) =
            (replica.broadcast().origin(), replica.dataset(), Vec::new());
        self.read_inbox(own, dataset, now_ms);
        let has_more =
            self.serve(dataset, now_ms, &mut outbox) | self.compare(dataset, now_ms, &mut outbox);
        let members = replica.broadcast().members();
        let is_reachable =
            |peer: &Peer| members.iter().any(|it| it.origin == peer.origin && it.reachable);
        self.finish(is_reachable, refusal, now_ms);
        let encode = |(addressee, run, exchange)| {
            let envelope: Envelope = (own, addressee, run, exchange);
            (topic::VERIFY, postcard::to_stdvec(&envelope).unwrap_or_default())
        };
        signals.extend(outbox.into_iter().map(encode));
        has_more
    }

    pub(super) fn is_running(&self) -> bool {
        self.run.is_some()
    }

    pub(super) fn receive(&mut self, body: &[u8]) {
        self.inbox.push(body.into());
    }

    pub(super) fn observe_write(&mut self, op: &Op) {
        let peers = self.run.iter_mut().flat_map(|run| &mut run.peers);
        peers.for_each(|peer| peer.comparison.observe(op));
    }

    fn read_inbox(&mut self, own: OriginId, dataset: &Dataset, now_ms: u64) {
        let bodies = mem::take(&mut self.inbox);
        let envelopes =
            bodies.iter().filter_map(|body| postcard::from_bytes::<Envelope>(body).ok());
        for (sender, _, id, exchange) in envelopes.filter(|(_, addressee, ..)| *addressee == own) {
            match exchange {
                Exchange::Ask(query) => {
                    // A member makes one run at a time, so its earlier ones are over.
                    self.served.retain(|other, _| other.0 != id.0 || *other == id);
                    let tree = self.served.remove(&id).map(|served| served.tree);
                    let tree = tree.unwrap_or_else(|| Tree::of_all(dataset));
                    self.served.insert(id, Served { tree, query: Some(query), asked_ms: now_ms });
                }
                Exchange::End => drop(self.served.remove(&id)),
                Exchange::Tell(answer) => {
                    if let Some(run) = self.run.as_mut().filter(|run| run.id == id)
                        && let Some(peer) = run.peers.iter_mut().find(|peer| peer.origin == sender)
                    {
                        (peer.state, run.heard_ms) = (PeerState::Answered(answer), now_ms);
                    }
                }
            }
        }
    }

    /// Answers the queries of other members. Returns whether a tree is still being built.
    fn serve(&mut self, dataset: &Dataset, now_ms: u64, outbox: &mut Outbox) -> bool {
        self.served.retain(|_, served| now_ms.abs_diff(served.asked_ms) < TIMEOUT_MS);
        let mut is_building = false;
        for (&id, served) in &mut self.served {
            served.tree.grow(dataset, WORK_PER_SLICE);
            if !served.tree.is_complete() {
                is_building = true;
            } else if let Some(query) = served.query.take() {
                outbox.push((id.0, id, Exchange::Tell(query.answer(&served.tree, dataset))));
            }
        }
        is_building
    }

    /// Takes this member's own run a step further. Returns whether its tree is still being built.
    fn compare(&mut self, dataset: &Dataset, now_ms: u64, outbox: &mut Outbox) -> bool {
        let Some(run) = &mut self.run else { return false };
        run.tree.grow(dataset, WORK_PER_SLICE);
        let is_building = !run.tree.is_complete();
        if is_building {
            run.heard_ms = now_ms;
        }
        for peer in &mut run.peers {
            match mem::replace(&mut peer.state, PeerState::Done) {
                PeerState::Ours => {}
                PeerState::Answered(answer) if !is_building => {
                    peer.comparison.take_response(answer, &run.tree)
                }
                waiting => {
                    peer.state = waiting;
                    continue;
                }
            }
            let query = peer.comparison.ask(dataset);
            peer.state = if query.is_some() { PeerState::Theirs } else { PeerState::Done };
            outbox.push((peer.origin, run.id, query.map_or(Exchange::End, Exchange::Ask)));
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
        let timed_out = now_ms.abs_diff(run.heard_ms) >= TIMEOUT_MS;
        let mut unfinished = run.peers.iter().filter(|peer| !matches!(peer.state, PeerState::Done));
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
            None if is_over => {
                let comparisons = run.peers.into_iter().map(|peer| (peer.name, peer.comparison));
                drop(run.report.set(Ok(Report(comparisons.collect()))));
            }
            None => self.run = Some(run),
        }
    }
}
