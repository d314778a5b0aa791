//! The value of `save`.

use super::syntax::{Outcome, Plain, Syntax};

/// Says when snapshots are taken unasked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SaveRules {
    pub rules: Vec<SaveRule>,
    /// Snapshots are wanted even without a log. This stays true when the rules are taken away, so
    /// that SAVE goes on working.
    pub is_given: bool,
}

/// A snapshot is due when both this much time has passed and this many changes have been made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Syntax<SaveRules> for Plain {
    fn read(&self, save: &mut SaveRules, text: &str) -> Outcome {
        const INVALID: &str = "Invalid save parameters";
        let words: Vec<_> = text.split_whitespace().collect();
        let (pairs, []) = words.as_chunks() else { return Err(INVALID.into()) };
        let rule = |[seconds, changes]: &[&str; 2]| {
            let seconds = seconds.parse().ok().filter(|&seconds| seconds > 0)?;
            Some(SaveRule { seconds, changes: changes.parse().ok()? })
        };
        save.rules = pairs.iter().map(rule).collect::<Option<_>>().ok_or(INVALID)?;
        save.is_given |= !save.rules.is_empty();
        Ok(())
    }

    fn show(&self, save: &SaveRules) -> String {
        let pairs = save.rules.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes));
        pairs.collect::<Vec<_>>().join(" ")
    }
}
