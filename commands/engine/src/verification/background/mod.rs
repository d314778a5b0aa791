//! The checks by which a group verifies its members in the background.
//!
//! # The problem
//!
//! A bug or bad memory can leave one member with other data than its operations mean, and nothing
//! in the broadcast would notice. The comparison must cost little, and must never blame a member
//! for a write that is only on its way.
//!
//! # Roles
//!
//! The first reachable member is the *checker*. It asks all members in reach, the *voters*, the
//! same questions, and reports what it finds to everyone. All of that travels as signals in the
//! causal broadcast, from feature level 2 on. Nothing is stored: the next check finds it again.
//!
//! # Invariants
//!
//! - A key is reported only if it was stable, and all voters hashed it with the same writes applied.
//! - A check has one question under way at most, and changes no data.
//! - `pace` bounds a member's hashing, `tree` its memory, and `search` and `check` the traffic.
//!
//! # Left out
//!
//! Members are trusted to hash what they hold. A key that is never stable is never compared.

mod check;
mod format;
mod pace;
mod respondent;
mod search;

use std::collections::BTreeMap;
use std::mem;

use causeway_polog::Op;
use causeway_replica::{Replica, Severity};
use causeway_trcb::{FeatureLevel, OriginId, View};

use self::check::{Check, PATIENCE_MS, Step, is_in_reach};
use self::format::{Content, Signal, Summary};
use self::pace::Pace;
use self::respondent::Respondent;
use super::findings::{Differences, Findings};

/// A member that is hashing says so this often.
const WORKING_MS: u64 = PATIENCE_MS / 3;
/// The log shows this much of a key's name.
const LOGGED_KEY_BYTES: usize = 64;

#[derive(Default)]
pub(crate) struct Background {
    inbox: Vec<Signal>,
    pace: Pace,
    /// The checks in `check` and `served` were begun by this origin.
    origin: Option<OriginId>,
    check: Option<Check>,
    questions: u64,
    /// This member answers the questions of these checkers.
    served: BTreeMap<OriginId, Served>,
    /// This member has had no work, or has said that it has, since this time.
    working_ms: u64,
    /// The interval to the next check runs from this time.
    rested_ms: u64,
    /// These origins were in reach when this member last began a check.
    checked: Vec<OriginId>,
    findings: Findings,
    /// The log has last told of these differences.
    logged: Option<Differences>,
    checks: u64,
    /// The last check ended at this time, with this summary.
    last: (u64, Summary),
}

#[derive(Default)]
struct Served {
    respondent: Respondent,
    heard_ms: u64,
}

/// Each content goes with the checker that it concerns.
type Outbox = Vec<(OriginId, Content)>;

impl Background {
    pub(super) fn receive(&mut self, body: &[u8]) {
        self.inbox.extend(Signal::decode(body));
    }

    pub(super) fn follows_writes(&self) -> bool {
        self.check.as_ref().is_some_and(|check| check.search.follows_writes())
    }

    pub(super) fn observe_write(&mut self, op: &Op) {
        self.check.iter_mut().for_each(|check| check.search.observe_write(op));
    }

    pub(super) fn advance(
        &mut self,
        replica: &mut Replica,
        may_send: bool,
        interval_ms: u64,
        wall_ms: u64,
        signals: &mut Vec<(u8, Vec<u8>)>,
    ) {
        self.pace.follow(wall_ms);
        let (group, mut outbox) = (replica.broadcast(), Vec::new());
        let (own, is_on) = (group.origin(), interval_ms > 0);
        let may_speak = may_send && !replica.is_loading() && group.level() >= FeatureLevel::TWO;
        if self.origin.replace(own) != Some(own) || !is_on || !may_speak {
            self.check = None;
            self.served.clear();
        }
        for signal in mem::take(&mut self.inbox) {
            self.hear(signal, own, is_on, &mut outbox);
        }
        if !is_on || (!replica.is_loading() && group.is_alone()) {
            (self.findings, self.rested_ms) = (Findings::default(), self.pace.now_ms);
        } else if may_speak {
            self.lead(replica, interval_ms, &mut outbox);
            self.respond(replica, &mut outbox);
        }
        let said = outbox.into_iter().filter(|_| may_speak);
        signals.extend(said.map(|(checker, content)| {
            let signal = Signal { sender: own, checker, content };
            signal.encode()
        }));
        if self.logged.is_some() || !self.findings.is_empty() {
            self.act_on_findings(replica);
        }
    }

    fn hear(&mut self, signal: Signal, own: OriginId, is_on: bool, outbox: &mut Outbox) {
        let (Signal { sender, checker, content }, now_ms) = (signal, self.pace.now_ms);
        self.served.entry(checker).and_modify(|served| served.heard_ms = now_ms);
        match content {
            _ if sender == own => {}
            Content::Ask { voters, .. } if !voters.contains(&own) => {
                self.served.remove(&checker);
            }
            Content::Ask { .. } if !is_on => outbox.push((checker, Content::Decline)),
            Content::Ask { question, .. } => {
                let served = self.served.entry(checker).or_default();
                served.heard_ms = now_ms;
                served.respondent.take_question(question);
            }
            Content::Report { findings, summary } => {
                // This member's own check has newer news than one that is delivered late.
                if self.check.is_none() {
                    self.findings = findings;
                }
                if let Some(summary) = summary {
                    self.served.remove(&checker);
                    self.count_check(summary);
                }
            }
            content => {
                if let Some(check) = self.check.as_mut().filter(|_| checker == own) {
                    check.hear(sender, content, now_ms);
                }
            }
        }
    }

    /// Begins this member's own check if one is due, and takes it a step further.
    fn lead(&mut self, replica: &Replica, interval_ms: u64, outbox: &mut Outbox) {
        let (group, now_ms) = (replica.broadcast(), self.pace.now_ms);
        // A member that comes or goes may have been repaired, or may make a majority.
        let has_news = || !self.findings.is_empty() && !in_reach(group).eq(self.checked.clone());
        if self.check.is_none() && (now_ms - self.rested_ms >= interval_ms || has_news()) {
            (self.rested_ms, self.checked) = (now_ms, in_reach(group).collect());
            self.check =
                group.is_first_reachable().then(|| Check::new(group, &self.findings, now_ms));
        }
        let Some(check) = &mut self.check else { return };
        self.rested_ms = now_ms;
        let content = match check.advance(replica, &mut self.findings, &mut self.questions, now_ms)
        {
            Step::Wait => return,
            Step::Say(content) => content,
            Step::Abandon => return self.check = None,
            Step::Finish(summary) => {
                self.check = None;
                self.count_check(summary);
                Content::Report { findings: self.findings.clone(), summary: Some(summary) }
            }
        };
        outbox.push((group.origin(), content));
    }

    /// Spends the credit on the questions that are open, this member's own among them.
    fn respond(&mut self, replica: &Replica, outbox: &mut Outbox) {
        let (group, Pace { now_ms, credit, .. }) = (replica.broadcast(), &mut self.pace);
        let (own, now_ms, mut working) = (group.origin(), *now_ms, Vec::new());
        self.served.retain(|&checker, served| {
            now_ms - served.heard_ms < 2 * PATIENCE_MS && is_in_reach(checker, group)
        });
        for (&checker, Served { respondent, .. }) in &mut self.served {
            if let Some((number, response)) = respondent.work(replica.dataset(), credit) {
                outbox.push((checker, Content::Tell { number, response }));
            }
            working.extend(respondent.is_working().then_some(checker));
        }
        if let Some(check) = &mut self.check {
            if let Some((number, response)) = check.own.work(replica.dataset(), credit) {
                check.hear(own, Content::Tell { number, response }, now_ms);
            }
            working.extend(check.own.is_working().then_some(own));
        }
        if working.is_empty() || now_ms - self.working_ms >= WORKING_MS {
            self.working_ms = now_ms;
            outbox.extend(working.into_iter().map(|checker| (checker, Content::Working)));
        }
    }

    fn count_check(&mut self, summary: Summary) {
        self.checks += 1;
        (self.last, self.rested_ms) = ((self.pace.now_ms, summary), self.pace.now_ms);
    }

    /// Keeps an odd member from passing its data on to joiners, and tells the log of any news.
    fn act_on_findings(&mut self, replica: &mut Replica) {
        let group = replica.broadcast();
        let has_stand_in = self.findings.sound_peer(group).is_some();
        replica.withhold_state(self.findings.is_odd(group.name()) && has_stand_in);
        let old = mem::replace(&mut self.logged, self.findings.differences());
        match (&self.logged, self.findings.keys().next()) {
            (Some(new), _)
                if old.is_some_and(|old| old.odd == new.odd && old.undecided == new.undecided) => {}
            (Some(new), Some((db, key))) => {
                let name = key[..key.len().min(LOGGED_KEY_BYTES)].escape_ascii();
                let text = format!("{new} One such key is '{name}' in database {db}.");
                replica.notify(Severity::Warning, text);
            }
            _ => replica.notify(Severity::Info, "no difference in data is known any more".into()),
        }
    }
}

/// These methods say what the checks have found.
impl Background {
    pub fn differences(&self) -> Option<Differences> {
        self.findings.differences()
    }

    pub fn is_odd(&self, name: &str) -> bool {
        self.findings.is_odd(name)
    }

    /// Returns another member in reach that is with every majority.
    pub fn sound_peer<'a>(&self, group: View<'a>) -> Option<&'a str> {
        self.findings.sound_peer(group)
    }

    /// Returns the fields of INFO mesh.
    pub fn info(&self) -> [(&'static str, String); 6] {
        let (ended_ms, Summary { members, busy_keys }) = self.last;
        let (keys, odd) = self.differences().map(|it| (it.keys, it.odd)).unwrap_or_default();
        [
            ("mesh_checks", self.checks.to_string()),
            ("mesh_check_age_seconds", ((self.pace.now_ms - ended_ms) / 1000).to_string()),
            ("mesh_check_members", members.to_string()),
            ("mesh_check_busy_keys", busy_keys.to_string()),
            ("mesh_differing_keys", keys.to_string()),
            ("mesh_odd_members", odd.join(",")),
        ]
    }
}

fn in_reach(group: View<'_>) -> impl Iterator<Item = OriginId> {
    group.succession().filter_map(|(origin, is_reachable)| is_reachable.then_some(origin))
}
