//! The unions of HyperLogLogs and of Bloom filters.

use causeway_resp::{Error, Result};
use causeway_store::delta::hyperloglog::{REGISTERS, Raise, Sketch};
use causeway_store::sketches::bloom::{Bloom, Edit, Union};
use causeway_store::value::Filter;
use causeway_store::{Cell, Delta};

use super::merger::Merger;

const CANNOT_UNITE: Error = Error::fixed(
    "ERR the two filters cannot be united: they hash items differently, or together they pass the \
     limits of 512 MB and 999 layers",
);

/// Returns false, and does nothing, unless the text is a HyperLogLog and the key is one or absent.
pub fn add_registers(merger: &mut Merger, text: &[u8]) -> Result<bool> {
    let Ok(given) = Sketch::parse(text) else { return Ok(false) };
    let Ok(held) = merger.view().string(merger.key)?.map(Sketch::parse).transpose() else {
        return Ok(false);
    };
    let [own, other] = [held, Some(given)].map(|sketch| {
        let mut registers = [0; REGISTERS];
        sketch.into_iter().for_each(|sketch| sketch.merge_into(&mut registers));
        registers
    });
    let raised = (0..).zip(own.into_iter().zip(other)).filter(|(_, (own, other))| own < other);
    let entries = Vec::from_iter(raised.flat_map(|(index, (_, value))| Raise::entry(index, value)));
    if held.is_none() || !entries.is_empty() {
        merger.write(|writer, key| {
            let sparse_limit = writer.settings.hll_sparse_max_bytes.try_into().unwrap_or(u16::MAX);
            let raise = Raise { entries: &entries, sparse_limit, dense: given.is_dense() };
            writer.edit(key, Cell::TEXT, Delta::Raise(raise)).map(drop)
        })?;
    }
    Ok(true)
}

/// Neither side may win, because a filter must not forget an item.
pub fn add_filter(merger: &mut Merger, content: &[u8]) -> Result {
    let given = Bloom::of(content);
    if let Some(held) = merger.view().filter(merger.key)?.map(Filter::view) {
        let has_grown = match Union::of(held, given) {
            Union::Same => return Ok(()),
            Union::Wider(union) => Bloom::of(&union).layers().count() > held.layers().count(),
            Union::Impossible => return Err(CANNOT_UNITE),
        };
        if has_grown {
            let [held, given] = [held, given].map(describe);
            merger.keep_both("filter", held, given);
        }
    }
    let unite = Delta::Filter(Edit::Unite(content));
    merger.write(|writer, key| writer.edit(key, Filter::CELL, unite).map(drop))
}

fn describe(filter: Bloom) -> String {
    let parameters = filter.parameters();
    let (count, capacity, error) = (filter.head.count, parameters.capacity, parameters.error);
    format!("{count} items at capacity {capacity} and error rate {error}")
}
