//! The commands for Bloom filters and count-min sketches, which give the replica the new items.
//!
//! It gets them in the order in which they arrived here. That gives the same counts. It gives a
//! filter with the same items and error rate, though perhaps not with the same bits.

use causeway_store::keyspace::Edits;
use causeway_store::{Cell, Space};

use super::output::{Output, Word, number};

/// Returns false, and writes nothing, if the value must be sent whole.
pub fn edit(key: &[u8], cell: Cell, content: &[u8], edits: &Edits, output: &mut Output) -> bool {
    let Some((_, change)) = edits.cells(cell.space).next() else { return true };
    let items = change.additions.as_ref().and_then(|it| it.leading_to(cell, content));
    let Some(items) = items else { return false };
    if cell.space == Space::Filter {
        output.for_all(&[b"BF.MADD", key], items.iter().map(|(item, _)| &**item));
    } else {
        let pairs = items.iter().flat_map(|(item, by)| [Word::from(&**item), number(by)]);
        output.for_all(&[b"CMS.INCRBY", key], pairs);
    }
    true
}
