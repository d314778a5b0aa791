//! The commands for lists. No command inserts or removes at an index, so a replica keeps the longest
//! run of elements that nothing has entered or left, and gets both ends again.

use std::ops::Range;

use causeway_store::keyspace::Edits;
use causeway_store::value::DataType;
use causeway_store::value::list::{Direction, List};
use causeway_store::{Cell, Space};

use super::output::{Output, number};

/// Elements that were neighbours before, and still are.
#[derive(Clone, Default)]
struct Run {
    indexes: Range<usize>,
    old_start: usize,
}

/// Returns false, and writes nothing, if no element has stayed.
pub fn edit(key: &[u8], list: &List, edits: &Edits, output: &mut Output) -> bool {
    let (mut longest, mut run) = (Run::default(), Run::default());
    let (mut inserted, mut replaced) = (0, Vec::new());
    for (position, change) in edits.cells(Space::Item) {
        let index = list.count_before(position);
        match (change.existed(), list.cell(Cell::new(Space::Item, position))) {
            (true, Some(element)) => replaced.push((index, element)),
            (false, None) => {}
            (was_removed, _) => {
                run.end_at(index, &mut longest);
                let old_start = run.old_end() + usize::from(was_removed);
                let start = index + usize::from(!was_removed);
                inserted += start - index;
                run = Run { indexes: start..start, old_start };
            }
        }
    }
    run.end_at(list.len(), &mut longest);
    let Range { start, end } = longest.indexes;
    if start == end {
        return false;
    }
    if end - start < run.old_end() {
        let [first, last] = [longest.old_start, longest.old_end() - 1].map(number);
        output.command(&[b"LTRIM", key, &first, &last]);
    }
    let push = |output: &mut Output| {
        output.for_all(&[b"LPUSH", key], list.range(0..start, Direction::Backward));
        output.for_all(&[b"RPUSH", key], list.range(end..list.len(), Direction::Forward));
    };
    if end - start + inserted < list.len() {
        output.restating(push)
    } else {
        push(output)
    }
    for (index, element) in replaced.iter().filter(|(index, _)| (start..end).contains(index)) {
        output.command(&[b"LSET", key, &number(index), element]);
    }
    true
}

impl Run {
    fn end_at(&mut self, index: usize, longest: &mut Self) {
        self.indexes.end = index;
        if self.indexes.len() > longest.indexes.len() {
            *longest = self.clone();
        }
    }

    fn old_end(&self) -> usize {
        self.old_start + self.indexes.len()
    }
}
