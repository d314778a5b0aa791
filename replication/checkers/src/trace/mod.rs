//! The thesis's causality checker (chapter 7).
//!
//! It reads what each node sent, delivered and declared stable, builds every message's version
//! vector from those events alone, and holds the nodes to them.

mod checker;
#[cfg(test)]
mod tests;

use causeway_trcb::Trace;

pub use checker::{Checker, Fault};

#[derive(Debug, thiserror::Error)]
#[error("member {member:?}, line {line}: {fault}")]
pub struct Violation {
    /// This is the index of the trace that holds the event.
    pub node: usize,
    pub member: String,
    pub line: usize,
    pub fault: Fault,
}

/// Checks one trace per node, each a list of events with their line numbers.
///
/// The traces share no clock. So each is followed until it needs an event of another that has not
/// been read yet; if all are held up like that, the event does not exist.
pub fn check(traces: &[Vec<(usize, Trace)>]) -> Result<(), Violation> {
    let mut checker = Checker::default();
    let mut rests: Vec<_> = traces.iter().map(Vec::as_slice).collect();
    loop {
        let (mut held_up, mut has_moved) = (None, false);
        for (node, rest) in rests.iter_mut().enumerate() {
            while let [(line, event), later @ ..] = *rest {
                if let Err(fault) = checker.step(node, event) {
                    let violation =
                        Violation { node, member: checker.member(node).into(), line: *line, fault };
                    if !violation.fault.is_about_another_node() {
                        return Err(violation);
                    }
                    held_up.get_or_insert(violation);
                    break;
                }
                (*rest, has_moved) = (later, true);
            }
        }
        match held_up {
            None => return Ok(()),
            Some(violation) if !has_moved => return Err(violation),
            Some(_) => {}
        }
    }
}
