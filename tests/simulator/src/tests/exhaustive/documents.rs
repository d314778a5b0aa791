//! The writes to the document `{"c":{"m":1,"n":1}}`.
//!
//! A kind names its nodes by their keys alone, as a path does. [`resolve`] adds the labels of the
//! containers that its origin sees.

use causeway_polog::{Action, Change, Reach, Stamp};
use causeway_store::value::json::{CellName, Content, Document, Edit, Label, Number, Step};
use causeway_store::{Cell, Delta, Space};

use super::histories::Kind;
use crate::data::{Text, Value};
use crate::issuing::fill;

const CONTAINER: &[u8] = br#"{"m":1,"n":1}"#;
const FIRST_LABEL: Label = 9;

pub fn start() -> Vec<Action<'static>> {
    vec![Action::Write(Document::CELL, Change::Set(document(FIRST_LABEL)))]
}

#[rustfmt::skip]
pub fn kinds() -> Vec<Kind> {
    use Change::Remove;
    let kind = |name, actions| Kind { name, actions };
    vec![
        kind("JSON.SET $", |at| vec![Action::Delete(Reach::Earlier), fill([(Document::CELL, document(at.time.0))])]),
        kind("JSON.SET $.c to a number", |at| vec![write("c", number(at))]),
        kind("JSON.SET $.c to an object", |at| vec![write("c", container(at))]),
        kind("JSON.SET $.c, and edits of it", |at| vec![write("c", container(at)), write("cm", Remove), write("cn", add())]),
        kind("JSON.DEL $.c", |_| vec![write("c", Remove)]),
        kind("JSON.SET $.c.n", |at| vec![write("cn", number(at))]),
        kind("JSON.DEL $.c.n", |_| vec![write("cn", Remove)]),
        kind("JSON.NUMINCRBY $.c.n", |_| vec![write("cn", add())]),
        kind("JSON.NUMMULTBY $.c.n", |_| vec![write("cn", edit(Edit::Multiply(Number::Integer(3))))]),
    ]
}

pub fn has_paths(actions: &[Action]) -> bool {
    matches!(actions.first(), Some(Action::Write(cell, _)) if cell.space == Space::Node)
}

/// Returns `None` if no command would make these writes where the key holds `seen`.
pub fn resolve(actions: &[Action<'static>], seen: Option<&Value>) -> Option<Vec<Action<'static>>> {
    let cells = &seen?.cells;
    let held = |name: &[u8]| Content::parse(&cells.get(&(Space::Node, Text(name.into())))?.0);
    let root = CellName::from(&cells.get(&(Space::Document, Text::default()))?.0[..]);
    let outer = root.child(0, &Step::field(b"c"));
    let mut container = held(&outer);
    let resolved = actions.iter().enumerate().map(|(at, action)| {
        let Action::Write(path, change) = *action else { return None };
        let name = match path.name {
            b"c" => outer.clone(),
            keys => outer
                .child(container.filter(|it| it.is_container())?.label, &Step::field(&keys[1..])),
        };
        match change {
            Change::Set(content) if name == outer => container = Content::parse(content),
            Change::Set(_) => {}
            _ if at == 0 => _ = held(&name)?,
            _ => {}
        }
        Some(Action::Write(Cell::new(Space::Node, name.to_vec().leak()), change))
    });
    resolved.collect()
}

fn document(label: Label) -> &'static [u8] {
    Document::content(label, &[br#"{"c":"#, CONTAINER, b"}"].concat()).leak()
}

fn write(keys: &'static str, change: Change<'static>) -> Action<'static> {
    Action::Write(Cell::new(Space::Node, keys.as_bytes()), change)
}

fn number(stamp: Stamp) -> Change<'static> {
    set(Content { rank: 1, label: 0, text: format!("{}0", stamp.time.0).as_bytes() })
}

fn container(stamp: Stamp) -> Change<'static> {
    set(Content { rank: 0, label: stamp.time.0, text: CONTAINER })
}

fn set(content: Content) -> Change<'static> {
    Change::Set(content.to_bytes().to_vec().leak())
}

fn add() -> Change<'static> {
    edit(Edit::Add(Number::Integer(1)))
}

fn edit(edit: Edit<'static>) -> Change<'static> {
    Change::Edit(Delta::Json(edit))
}
