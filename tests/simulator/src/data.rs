//! A member's data in a form that can be compared and printed.

use std::collections::BTreeMap;
use std::fmt;

use causeway_polog::Dataset;
use causeway_store::value::Value as Stored;
use causeway_store::{Cell, DATABASES, Space};

use crate::documents;

/// Values are listed by database and key. Expired keys are included, because only an operation
/// changes replicated state.
pub type Data = BTreeMap<(u8, Text), Value>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Value {
    pub cells: BTreeMap<(Space, Text), Text>,
    pub deadline_ms: Option<u64>,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Text(pub Vec<u8>);

impl fmt::Debug for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "\"{}\"", self.0.escape_ascii())
    }
}

pub fn of(dataset: &Dataset) -> Data {
    let mut data = Data::new();
    for db in 0..DATABASES as u8 {
        for entry in dataset.db(db).iter() {
            let mut value = Value { deadline_ms: entry.deadline_ms(), ..Value::default() };
            let add = &mut |cell: Cell, content: &[u8]| {
                value.cells.insert((cell.space, Text(cell.name.into())), Text(content.into()));
            };
            match entry.value() {
                Stored::Json(document) => documents::for_each_cell(document, add),
                _ => entry.for_each_cell(add),
            }
            data.insert((db, Text(entry.key().into())), value);
        }
    }
    data
}

/// Describes the first key that differs.
pub fn compare(expected: &Data, found: &Data) -> Result<(), String> {
    match expected.keys().chain(found.keys()).find(|key| expected.get(key) != found.get(key)) {
        None => Ok(()),
        Some(key) => {
            Err(format!("at {key:?}, expected {:?}, found {:?}", expected.get(key), found.get(key)))
        }
    }
}
