//! Rebuilds a member's data at a random moment and without random members, and compares that with
//! the model over the same messages.

use causeway_history::{Ending, Listing, Moment, Part, Rebuild, Rebuilt, Selection};
use causeway_store::Space;
use causeway_trcb::{Dot, Time, Vector};
use fastrand::Rng;

use crate::data;
use crate::disk::Disk;
use crate::oracle::Oracle;
use crate::world::Outcome;

/// Checks one rebuild from a disk that has all of the node's records. Returns the names of the
/// cases and the types that it met.
pub fn check(oracle: &Oracle, node: usize, disk: &Disk, random: &mut Rng) -> Outcome<Vec<String>> {
    let (parts, mut listing) = (disk.history(random), Listing::default());
    let unreadable = |fault| format!("cannot read its history: {fault}");
    for part in parts.clone() {
        if listing.start().is_none() {
            listing.read(part, &mut |_| {}).map_err(unreadable)?;
        }
    }
    let Some(first) = listing.start() else { return Ok(Vec::new()) };
    let selection = draw(oracle, first, random);
    let mut rebuild = Rebuild::new(selection.clone(), [random.u64(..); 4]);
    parts.clone().try_for_each(|part| rebuild.read(part).map(drop)).map_err(unreadable)?;
    let rebuilt = rebuild.finish();

    let (held, start) = (with_pasts(oracle, &rebuilt.delivered), rebuilt.start.unwrap_or(first));
    if rebuilt.ending == Ending::Log && held != oracle.checker.delivered(node) {
        return Err(format!("rebuilds from {held:?}, which is not what it has delivered"));
    }
    let Selection { until, without, since } = &selection;
    let counts = |time: Time, dot: Dot| {
        let at = Moment::of(time);
        let is_left_out = without.contains(&oracle.members[&dot.origin])
            && at >= start.max(since.unwrap_or(start));
        held.contains(dot) && until.is_none_or(|until| at < until) && !is_left_out
    };
    let (mut expected, mut found) =
        (oracle.model.evaluate_only(&counts), data::of(&rebuilt.dataset));
    if rebuilt.left_out > 0 {
        // A snapshot or a transfer holds values, and not the operations that made them. What those
        // hide about a deadline can come to light only if a later operation is left out.
        let is_in_start = |time, dot| held.contains(dot) && Moment::of(time) < start;
        for key in oracle.model.with_hidden_deadlines(&is_in_start) {
            for value in [&mut expected, &mut found].into_iter().filter_map(|it| it.get_mut(&key)) {
                value.deadline_ms = None;
                value.cells.retain(|(space, _), _| *space != Space::FieldDeadline);
            }
        }
    }
    data::compare(&expected, &found).map_err(|fault| {
        format!("rebuilds {selection:?} from {start:?}, and differs from the model {fault}")
    })?;

    let is_from_snapshot = matches!(parts.clone().next(), Some(Part::Checkpoint(_)));
    let Rebuilt { ending, left_out, .. } = rebuilt;
    let cases = [
        ("from a snapshot", is_from_snapshot),
        ("past a state transfer", start != first),
        ("up to a state transfer", ending != Ending::Log),
    ];
    let cases = cases.into_iter().filter(|(_, is_met)| *is_met).map(|(name, _)| name);
    let cells = found.values().flat_map(|value| value.cells.keys());
    let names = Vec::from_iter(cases.chain(cells.map(|(space, _)| space.kind().name())));
    let ways = [("at a moment", until.is_some()), ("without a member", left_out > 0)];
    let ways = ways.into_iter().filter(|(_, is_used)| *is_used);
    Ok(ways.flat_map(|(way, _)| names.iter().map(move |name| format!("{name} {way}"))).collect())
}

fn draw(oracle: &Oracle, first: Moment, random: &mut Rng) -> Selection {
    let moments = oracle.model.messages().map(|(time, ..)| Moment::of(time));
    let moments = Vec::from_iter(moments.filter(|&moment| moment >= first));
    let mut moment =
        |of_four| random.choice(&moments).copied().filter(|_| random.u8(..4) < of_four);
    let (until, since) = (moment(3), moment(1));
    let members = Vec::from_iter(oracle.members.values());
    let without = (0..random.usize(..3)).filter_map(|_| random.choice(&members));
    Selection { until, since, without: without.map(|name| name.to_string()).collect() }
}

/// A member's vectors lack the origins that it has forgotten, and the pasts in the model do not.
fn with_pasts(oracle: &Oracle, delivered: &Vector) -> Vector {
    let mut held = delivered.clone();
    let messages = oracle.model.messages().filter(|(_, dot, _)| delivered.contains(*dot));
    messages.for_each(|(_, _, past)| held.merge(past));
    held
}
