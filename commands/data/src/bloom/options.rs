//! The arguments of BF.RESERVE and BF.INSERT.

use causeway_resp::{Args, Error, Result};
use causeway_store::sketches::bloom::Parameters;

// These are the bounds of Redis 8.
const MAX_CAPACITY: i64 = 1 << 30;
const MAX_EXPANSION: i64 = 1 << 15;

pub struct Insert<'a> {
    /// With `None`, the filter must exist.
    pub creation: Option<Parameters>,
    pub items: &'a [&'a [u8]],
}

/// Like RedisBloom, this passes over the words that it does not know.
pub fn parse_reserve(mut args: Args) -> Result<Parameters> {
    if args.len() > 5 {
        return Err(Error::arity("bf.reserve"));
    }
    let error = args.double().or(Err(Error::fixed("ERR bad error rate")))?;
    if !is_rate(error) {
        return Err(Error::fixed("ERR (0 < error rate range < 1) "));
    }
    let capacity = args.integer().or(Err(Error::fixed("ERR bad capacity")))?;
    if capacity < 1 {
        return Err(Error::fixed("ERR (capacity should be larger than 0)"));
    }
    let options = args.rest();
    let after = |keyword: &str| {
        let at = options.iter().position(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))?;
        Some(Args::new(options, at + 1))
    };
    let scales = after("NONSCALING").is_none();
    let expansion = match after("EXPANSION") {
        None => Parameters::DEFAULT.expansion.into(),
        Some(rest) if rest.is_empty() => return Err(Error::fixed("ERR no expansion")),
        Some(_) if !scales => return Err(Error::fixed("Nonscaling filters cannot expand")),
        Some(mut rest) => rest.integer().or(Err(Error::fixed("ERR bad expansion")))?,
    };
    if expansion < 0 {
        return Err(Error::fixed("ERR expansion should be greater or equal to 1"));
    }
    bounded(error, capacity, expansion, scales)
}

impl<'a> Insert<'a> {
    /// Like RedisBloom, this tells the options apart by their first letters.
    pub fn parse(mut args: Args<'a>) -> Result<Self> {
        let Parameters { mut error, capacity, expansion, mut scales } = Parameters::DEFAULT;
        let (mut capacity, mut expansion, mut creates) = (capacity.into(), expansion.into(), true);
        let arity = || Error::arity("bf.insert");
        loop {
            let word = args.optional().ok_or_else(arity)?;
            match [0, 1, 2].map(|at| word.get(at).map_or(0, u8::to_ascii_lowercase)) {
                [b'i' | b'e' | b'c', ..] if args.is_empty() => return Err(arity()),
                [b'i', ..] => break,
                [b'e', b'r', _] => error = args.double().or(Err(Error::fixed("Bad error rate")))?,
                [b'e', ..] => expansion = args.integer().or(Err(Error::fixed("Bad expansion")))?,
                [b'c', ..] => capacity = args.integer().or(Err(Error::fixed("Bad capacity")))?,
                [b'n', _, b'c'] => creates = false,
                [b'n', ..] => scales = false,
                _ => return Err(Error::fixed("Unknown argument received")),
            }
        }
        if !is_rate(error) || capacity < 1 || expansion < 0 {
            return Err(Error::fixed("Bad argument received"));
        }
        let parameters = bounded(error, capacity, expansion, scales)?;
        Ok(Self { creation: creates.then_some(parameters), items: args.rest() })
    }
}

fn is_rate(error: f64) -> bool {
    error > 0.0 && error < 1.0
}

/// Since Redis 8, an expansion of zero also means that the filter does not scale.
fn bounded(error: f64, capacity: i64, expansion: i64, scales: bool) -> Result<Parameters> {
    let beyond = |name: &str, least: i64, most: i64| {
        Err(Error::new(format!("ERR {name} must be in the range [{least}, {most}]")))
    };
    if capacity > MAX_CAPACITY {
        return beyond("capacity", 1, MAX_CAPACITY);
    }
    if expansion > MAX_EXPANSION {
        return beyond("expansion", 0, MAX_EXPANSION);
    }
    let scales = scales && expansion > 0;
    Ok(Parameters { error, capacity: capacity as u32, expansion: expansion as u16, scales })
}
