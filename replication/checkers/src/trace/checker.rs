//! Applies the rules of causal delivery to one event at a time.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;

use causeway_trcb::{Dot, OriginId, Time, Trace, Vector};

/// Displays a dot as `origin:seq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShownDot(pub Dot);

impl fmt::Display for ShownDot {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.0.origin.0, self.0.seq)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("sends {0}, a dot that already names a message")]
    DotReused(ShownDot),
    #[error("sends {0} with a time no later than that of {1}, which it has delivered")]
    TimeRegressed(ShownDot, ShownDot),
    #[error("delivers {0} a second time")]
    DeliveredTwice(ShownDot),
    #[error("delivers {0} before {1}, which precedes it")]
    DeliveredEarly(ShownDot, ShownDot),
    #[error("holds {0}, which no trace sends")]
    NeverSent(ShownDot),
    #[error(
        "delivers {dot} with a tag that has seen up to {claimed}; its origin had seen up to {seen}"
    )]
    WrongTag { dot: ShownDot, claimed: ShownDot, seen: ShownDot },
    #[error("delivers {0}, which is concurrent with {1}, after declaring that one stable")]
    ConcurrentWithStable(ShownDot, ShownDot),
    #[error("declares {0} stable without having delivered it")]
    StableUndelivered(ShownDot),
    #[error("declares {0} stable before member {1:?} has delivered it")]
    StableEarly(ShownDot, String),
    #[error("starts without {0}, which precedes what it holds")]
    StartsWithGap(ShownDot),
    #[error("lost events, so the rest of its trace cannot be judged")]
    Overflow,
}

impl Fault {
    /// Tells whether a later event of another node could make the event right.
    pub fn is_about_another_node(&self) -> bool {
        matches!(self, Fault::NeverSent(_) | Fault::StableEarly(..))
    }
}

#[derive(Default)]
pub struct Checker {
    nodes: BTreeMap<usize, Run>,
    messages: HashMap<Dot, Message>,
    /// This is the most that each origin has ever held.
    held: HashMap<OriginId, Vector>,
}

struct Message {
    time: Time,
    /// The past is `None` if the sender was killed between logging the message and tracing it.
    past: Option<Vector>,
}

/// A run is the state of one node since its last start.
#[derive(Default)]
struct Run {
    member: String,
    origin: OriginId,
    delivered: Vector,
    stable: Vector,
    /// The node has retired these origins, so its vectors may leave them out.
    forgotten: BTreeSet<OriginId>,
    /// Each live origin comes with its member's name and the vector that it started from.
    live: BTreeMap<OriginId, (String, Vector)>,
}

impl Checker {
    /// Checks one event and applies it. After a fault, the same event may be tried again.
    pub fn step(&mut self, node: usize, event: &Trace) -> Result<(), Fault> {
        let mut run = self.nodes.remove(&node).unwrap_or_default();
        let verdict = self.judge(&mut run, event);
        self.held.entry(run.origin).or_default().merge(&run.delivered);
        self.nodes.insert(node, run);
        verdict
    }

    pub fn member(&self, node: usize) -> &str {
        self.nodes.get(&node).map_or("", |run| &run.member)
    }

    /// Returns all that the node holds, forgotten origins included.
    pub fn delivered(&self, node: usize) -> Vector {
        self.nodes.get(&node).map(|run| run.delivered.clone()).unwrap_or_default()
    }

    fn judge(&mut self, run: &mut Run, event: &Trace) -> Result<(), Fault> {
        match event {
            Trace::Start { member, origin, base } => {
                run.member.clone_from(member);
                *run = self.start(run, *origin, base)?;
            }
            Trace::Send { dot, time, .. } => self.send(run, *dot, *time)?,
            Trace::Deliver { dot, past } => self.deliver(run, *dot, past)?,
            Trace::Stable { stable } => self.stabilize(run, stable)?,
            Trace::Admit { member, origin } => {
                drop(run.live.insert(*origin, (member.clone(), run.delivered.clone())))
            }
            Trace::Close { origin } => drop(run.live.remove(origin)),
            Trace::Forget { last } => drop(run.forgotten.insert(last.origin)),
            Trace::Overflow => return Err(Fault::Overflow),
        }
        Ok(())
    }

    fn start(&mut self, former: &Run, origin: OriginId, base: &Vector) -> Result<Run, Fault> {
        let traced = former.delivered.get(former.origin);
        for seq in (traced..base.get(former.origin)).take(1 << 20) {
            let untraced = Message { time: Time(0), past: None };
            self.messages.entry(Dot { origin: former.origin, seq: seq + 1 }).or_insert(untraced);
        }
        let mut delivered = base.clone();
        for dot in base.dots() {
            let message = self.messages.get(&dot).ok_or(Fault::NeverSent(ShownDot(dot)))?;
            delivered.merge(message.past.as_ref().unwrap_or(&former.delivered));
        }
        let (forgotten, named): (Vec<_>, Vec<_>) =
            delivered.dots().partition(|dot| base.get(dot.origin) == 0);
        if let Some(&missing) = named.iter().find(|dot| !base.contains(**dot)) {
            return Err(Fault::StartsWithGap(ShownDot(missing)));
        }
        let forgotten = forgotten.iter().map(|dot| dot.origin).collect();
        Ok(Run { member: former.member.clone(), origin, delivered, forgotten, ..Run::default() })
    }

    fn send(&mut self, run: &mut Run, dot: Dot, time: Time) -> Result<(), Fault> {
        if self.messages.contains_key(&dot) {
            return Err(Fault::DotReused(ShownDot(dot)));
        }
        run.expect_next(dot)?;
        if let Some(later) = run
            .delivered
            .dots()
            .find(|seen| self.messages.get(seen).is_some_and(|it| it.time >= time))
        {
            return Err(Fault::TimeRegressed(ShownDot(dot), ShownDot(later)));
        }
        self.messages.insert(dot, Message { time, past: Some(run.delivered.clone()) });
        run.delivered.include(dot);
        Ok(())
    }

    fn deliver(&mut self, run: &mut Run, dot: Dot, claimed: &Vector) -> Result<(), Fault> {
        run.expect_next(dot)?;
        let message = self.messages.get(&dot).ok_or(Fault::NeverSent(ShownDot(dot)))?;
        let past = message.past.as_ref().unwrap_or(claimed);
        if let Some(missing) = first_lacking(&run.delivered, past) {
            return Err(Fault::DeliveredEarly(ShownDot(dot), missing));
        }
        let is_named =
            |other: &Dot| other.origin != dot.origin && !run.forgotten.contains(&other.origin);
        if let Some(stable) =
            run.stable.dots().filter(is_named).find(|stable| !past.contains(*stable))
        {
            return Err(Fault::ConcurrentWithStable(ShownDot(dot), ShownDot(stable)));
        }
        for Dot { origin, .. } in past.dots().chain(claimed.dots()).filter(is_named) {
            let (claimed, seen) = (ShownDot(claimed.last(origin)), ShownDot(past.last(origin)));
            if claimed != seen {
                return Err(Fault::WrongTag { dot: ShownDot(dot), claimed, seen });
            }
        }
        run.delivered.include(dot);
        Ok(())
    }

    fn stabilize(&self, run: &mut Run, stable: &Vector) -> Result<(), Fault> {
        if let Some(missing) = first_lacking(&run.delivered, stable) {
            return Err(Fault::StableUndelivered(missing));
        }
        for (origin, (member, given)) in
            run.live.iter().filter(|(origin, _)| **origin != run.origin)
        {
            let holds = |dot| {
                given.contains(dot) || self.held.get(origin).is_some_and(|held| held.contains(dot))
            };
            if let Some(missing) = stable.dots().find(|dot| !holds(*dot)) {
                return Err(Fault::StableEarly(ShownDot(missing), member.clone()));
            }
        }
        run.stable.merge(stable);
        Ok(())
    }
}

impl Run {
    fn expect_next(&self, dot: Dot) -> Result<(), Fault> {
        match self.delivered.last(dot.origin).next() {
            next if next.seq > dot.seq => Err(Fault::DeliveredTwice(ShownDot(dot))),
            next if next.seq < dot.seq => Err(Fault::DeliveredEarly(ShownDot(dot), ShownDot(next))),
            _ => Ok(()),
        }
    }
}

fn first_lacking(have: &Vector, wanted: &Vector) -> Option<ShownDot> {
    wanted.dots().find(|dot| !have.contains(*dot)).map(ShownDot)
}
