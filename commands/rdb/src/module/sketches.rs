//! RedisBloom's forms of a Bloom filter and of a count-min sketch.

use std::io::Read;

use causeway_store::sketches::bloom::{Bloom, Head, Layer, MAX_LAYERS, append_layer};
use causeway_store::sketches::count_min::{CountMin, Dimensions};

use super::fields::{FieldReader, FieldWriter};
use crate::fault::{Fault, Parsed};

pub const FILTER_VERSION: u64 = 4;
const FIRST_WITH_OPTIONS: u64 = 2;

const BAD_FILTER: Fault = Fault::Malformed("a Bloom filter that is damaged or beyond the limits");
const BAD_SKETCH: Fault =
    Fault::Malformed("a count-min sketch that is damaged or beyond the limits");

pub fn read_filter<R: Read>(fields: &mut FieldReader<R>, version: u64) -> Parsed<Vec<u8>> {
    let (count, layer_count) = (fields.unsigned()?, fields.unsigned()?);
    let options = if version >= FIRST_WITH_OPTIONS { narrow(fields.unsigned()?)? } else { 0 };
    let expansion = if version >= FILTER_VERSION { narrow(fields.unsigned()?)? } else { 2 };
    if layer_count > MAX_LAYERS as u64 {
        return Err(BAD_FILTER);
    }
    let mut content = Head { count, options, expansion }.to_content();
    for _ in 0..layer_count {
        let (capacity, error) = (fields.unsigned()?, fields.double()?);
        let (hashes, bits_per_item) = (narrow(fields.unsigned()?)?, fields.double()?);
        let (bits, log_bits) = match version {
            0 => ((capacity as f64 * bits_per_item) as u64, 0),
            _ => (fields.unsigned()?, narrow(fields.unsigned()?)?),
        };
        let (bytes, count) = (fields.string()?, fields.unsigned()?);
        let len = bytes.len() as u64;
        let layer = Layer { len, bits, count, error, bits_per_item, hashes, capacity, log_bits };
        append_layer(&mut content, &layer, &bytes).ok_or(BAD_FILTER)?;
    }
    if Bloom::of(&content).is_sound() { Ok(content) } else { Err(BAD_FILTER) }
}

pub fn write_filter(filter: Bloom, fields: &mut FieldWriter) {
    let Head { count, options, expansion } = filter.head;
    fields.unsigned(count).unsigned(filter.layers().count() as u64);
    fields.unsigned(options.into()).unsigned(expansion.into());
    for (layer, bytes) in filter.layers() {
        fields.unsigned(layer.capacity).double(layer.error);
        fields.unsigned(layer.hashes.into()).double(layer.bits_per_item);
        fields.unsigned(layer.bits).unsigned(layer.log_bits.into());
        fields.string(bytes).unsigned(layer.count);
    }
}

pub fn read_sketch<R: Read>(fields: &mut FieldReader<R>) -> Parsed<Vec<u8>> {
    let dimensions = Dimensions::new(fields.unsigned()?, fields.unsigned()?);
    let (total, counters) = (fields.unsigned()?, fields.string()?);
    let dimensions = dimensions.filter(|it| it.counter_bytes() == Some(counters.len()));
    dimensions.and_then(|it| it.to_content(total, &counters)).ok_or(BAD_SKETCH)
}

pub fn write_sketch(sketch: CountMin, fields: &mut FieldWriter) {
    let Dimensions { width, depth } = sketch.dimensions;
    fields.unsigned(width.into()).unsigned(depth.into());
    fields.unsigned(sketch.total).string(sketch.bytes);
}

fn narrow<T: TryFrom<u64>>(number: u64) -> Parsed<T> {
    number.try_into().or(Err(BAD_FILTER))
}
