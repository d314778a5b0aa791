//! The commands for streams. Of entries that share an ID, a replica holds the first.

mod entries;
mod groups;

use causeway_store::Space;
use causeway_store::keyspace::Edits;
use causeway_store::value::Stream;
use causeway_store::value::stream::Part;

use self::entries::EntryChanges;
pub use self::entries::create;
use self::groups::GroupChanges;
use super::output::Output;

/// Returns whether XADD alone can build the stream.
pub fn can_create(stream: &Stream) -> bool {
    !stream.is_empty() && stream.groups().next().is_none()
}

/// Returns false, and writes nothing, if no commands can make the change.
pub fn edit(key: &[u8], stream: &Stream, edits: &Edits, output: &mut Output) -> bool {
    let (mut entries, mut groups) =
        (EntryChanges::new(edits.old_counters), GroupChanges::default());
    for (name, change) in edits.cells(Space::Stream) {
        match Part::named(name) {
            Some(Part::Entry(id)) => entries.note(stream, id, change.existed()),
            Some(part) => groups.note(stream, part, change.existed()),
            None => {}
        }
    }
    if !entries.are_appended() {
        // A group's place depends on which entries it has yet to deliver.
        groups.note_places(stream);
    }
    let is_possible = entries.are_possible(stream) && groups.are_possible(stream);
    if is_possible {
        entries.write(key, stream, output);
        groups.write(key, stream, output);
    }
    is_possible
}
