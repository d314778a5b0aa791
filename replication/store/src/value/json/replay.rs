//! Spells the name of a node as a path, and a change to it as commands.

use super::name::take_label;
use super::{Child, Content, Document, Label, Step, text};
use crate::value::{Replay, Replayed, Words};
use crate::{Cell, Delta, Space, words};

/// Where a name leads in a document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    /// This is the node's JSONPath. An absent element has the index that it would take.
    pub path: Vec<u8>,
    /// An element has here the path of its array, and its index.
    pub in_array: Option<(Vec<u8>, usize)>,
    /// The node is an absent element, and would be the last.
    pub is_at_end: bool,
    /// This counts the containers above the node.
    pub depth: usize,
    /// The document holds the very container that the name leads into.
    pub has_container: bool,
}

impl Document {
    /// Beyond the containers that the document holds, keys and original indexes are taken as they
    /// are. Returns `None` if the name is malformed, or if the index of an element is unknown.
    pub fn locate(&self, name: &[u8]) -> Option<Location> {
        let mut steps = name.get(size_of::<Label>()..)?;
        let mut reached = self.steps_of(name).map(|_| Child::root(self.root()));
        let (mut path, mut in_array, mut has_container) = (b"$".to_vec(), None, reached.is_some());
        let (mut is_at_end, mut depth) = (false, 0);
        while !steps.is_empty() {
            let (label, step) = (take_label(&mut steps), Step::take(&mut steps)?);
            let holds = |it: &Child| match step.is_field {
                true => it.label == label && it.node.is_object(),
                false => it.label == label && it.node.is_array(),
            };
            let container = reached.filter(holds).map(|it| it.node);
            (has_container, depth) = (container.is_some(), depth + 1);
            if step.is_field {
                push_key(&mut path, &step.name);
            } else {
                let index = match container {
                    Some(array) => array.count_before(&step),
                    None => step.original_index()? as usize,
                };
                if steps.is_empty() {
                    in_array = Some((path.clone(), index));
                    is_at_end = container.is_some_and(|array| array.len() == index);
                }
                path.extend_from_slice(format!("[{index}]").as_bytes());
            }
            reached = container.and_then(|container| container.child(step));
        }
        Some(Location { path, in_array, is_at_end, depth, has_container })
    }

    /// Works like [`Replay::commands`], and finds the indexes of elements in this document.
    pub fn commands_for(&self, cell: Cell, change: Replayed) -> Option<Words> {
        if cell.space == Space::Document {
            let Replayed::Set { new, .. } = change else { return Some(words!["DEL"]) };
            return Some(words!["JSON.SET", "$", Self::from_content(new)?.root().text()]);
        }
        let Some(Location { path, in_array, has_container, .. }) = self.locate(cell.name) else {
            return self.append_for(cell, change);
        };
        Some(match (change, in_array) {
            (Replayed::Set { old: None, new }, Some((array, index))) if has_container => {
                words!["JSON.ARRINSERT", array, index.to_string(), Content::parse(new)?.text]
            }
            (Replayed::Set { new, .. }, _) => words!["JSON.SET", path, Content::parse(new)?.text],
            (Replayed::Remove { .. }, _) => words!["JSON.DEL", path],
            (Replayed::Edit(Delta::Json(edit)), _) => {
                let (name, argument) = edit.command();
                words![name, path, argument]
            }
            (Replayed::Edit(_), _) => return None,
        })
    }

    /// An element that was added to an array which is not here can only be appended.
    fn append_for(&self, cell: Cell, change: Replayed) -> Option<Words> {
        let Replayed::Set { new, .. } = change else { return None };
        let (mut steps, mut array_len) = (cell.name.get(size_of::<Label>()..)?, 0);
        while !steps.is_empty() {
            array_len = cell.name.len() - steps.len();
            take_label(&mut steps);
            Step::take(&mut steps)?;
        }
        let array = self.locate(&cell.name[..array_len])?.path;
        Some(words!["JSON.ARRAPPEND", array, Content::parse(new)?.text])
    }
}

impl Replay for Document {
    fn commands(cell: Cell, change: Replayed) -> Vec<Words> {
        Vec::from_iter(Self::default().commands_for(cell, change))
    }
}

fn push_key(path: &mut Vec<u8>, key: &[u8]) {
    path.extend_from_slice(b"[\"");
    for &byte in text::unescape(key).iter() {
        path.extend(matches!(byte, b'"' | b'\\').then_some(b'\\'));
        path.push(byte);
    }
    path.extend_from_slice(b"\"]");
}
