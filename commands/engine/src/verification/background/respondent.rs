//! Does the hashing that one member's questions call for, within a budget.

use std::collections::BTreeMap;

use causeway_polog::Dataset;
use causeway_polog::digest::Scan;

use super::format::{Pass, Question};
use crate::verification::exchange::{Response, SubtreeContents};
use crate::verification::tree::{DbKey, Tree};

#[derive(Default)]
pub(super) struct Respondent {
    tree: Option<(Pass, Tree)>,
    task: Option<Task>,
}

struct Task {
    question: Question,
    suspects: Scan,
    digests: BTreeMap<DbKey, u64>,
}

impl Respondent {
    pub fn take_question(&mut self, question: Question) {
        self.tree.take_if(|(pass, _)| *pass != question.pass);
        let suspects = Scan::of_keys(question.query.suspects.iter().cloned());
        self.task = Some(Task { question, suspects, digests: BTreeMap::new() });
    }

    pub fn is_working(&self) -> bool {
        self.task.is_some()
    }

    pub fn tree(&self) -> Option<&Tree> {
        self.tree.as_ref().map(|(_, tree)| tree)
    }

    /// Works while there is `credit`, and takes the work from it. Returns the response, with its
    /// question's number, once it is complete.
    pub fn work(&mut self, dataset: &Dataset, credit: &mut i64) -> Option<(u64, Response)> {
        let budget = |credit: &i64| usize::try_from(*credit).unwrap_or(0);
        let Task { question: Question { number, pass, query }, suspects, digests } =
            self.task.as_mut()?;
        let keep =
            &mut |db, key: &[u8], digest| _ = digests.insert((db, key.to_vec()), digest as u64);
        *credit -= suspects.advance(dataset, budget(credit), &|_, _| true, keep) as i64;
        if !suspects.is_done() {
            return None;
        }
        let mut nodes = Vec::new();
        if !query.nodes.is_empty() {
            let (_, tree) =
                self.tree.get_or_insert_with(|| (*pass, Tree::within(pass.scope, dataset)));
            *credit -= tree.grow(dataset, budget(credit)) as i64;
            if !tree.is_complete() {
                return None;
            }
            nodes.extend(query.nodes.iter().map(|&node| SubtreeContents::of(node, tree)));
        }
        let suspects = query.suspects.iter().map(|key| digests.get(key).copied()).collect();
        let number = *number;
        self.task = None;
        Some((number, Response { nodes, suspects }))
    }
}
