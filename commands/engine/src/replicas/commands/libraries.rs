//! The commands for function libraries.

use causeway_polog::Dataset;
use causeway_scripting::{LIBRARIES_KEY, library_source, library_sources};
use causeway_store::keyspace::KeyChange;
use causeway_store::{SYSTEM_DB, Space};

use super::output::Output;

pub fn update(dataset: &Dataset, output: &mut Output) {
    let changes = dataset.db(SYSTEM_DB).changes();
    let sources = match changes.and_then(|changes| changes.keys.get(LIBRARIES_KEY)) {
        None => return,
        Some(KeyChange::Edited(edits)) => {
            let mut sources = Vec::new();
            // All go first, since a function may have moved from one library to another.
            for (name, change) in edits.cells(Space::Field) {
                if change.existed() {
                    output.command(&[b"FUNCTION", b"DELETE", name]);
                }
                sources.extend(library_source(dataset, &String::from_utf8_lossy(name)));
            }
            sources
        }
        Some(KeyChange::New) => library_sources(dataset),
        Some(KeyChange::Replaced) => {
            output.command(&[b"FUNCTION", b"FLUSH"]);
            library_sources(dataset)
        }
    };
    sources.iter().for_each(|source| output.command(&[b"FUNCTION", b"LOAD", source]));
}
