//! Reading or setting fields together with a change to their lifetime: HGETDEL, HGETEX and HSETEX.

use std::collections::BTreeSet;

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result, excerpt};
use causeway_store::value::Hash;

use super::deadlines::{NOT_POSITIVE, deadline, fields, parse_deadline, write_deadline};
use super::write::{remove_field, set_fields};
use crate::Writer;
use crate::expiry::Scale;

const SCALES: &[(&str, Scale)] = &[
    ("EX", Scale::SECONDS),
    ("PX", Scale::MILLISECONDS),
    ("EXAT", Scale::UNIX_SECONDS),
    ("PXAT", Scale::UNIX_MILLISECONDS),
];

/// What becomes of the fields that a command names.
#[derive(Clone, Copy, PartialEq)]
enum Lifetime {
    Unchanged,
    Endless,
    Until(u64),
    Over,
}

#[derive(Default)]
struct SetOptions {
    must_exist: Option<bool>,
    lifetime: Option<Lifetime>,
}

pub(super) fn hgetdel(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    writer.view().hash(key)?;
    get(writer, key, fields(args, NOT_POSITIVE)?, Lifetime::Over, reply)
}

pub(super) fn hgetex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    writer.view().hash(key)?;
    let lifetime = match args.choice(SCALES) {
        Some(scale) => Lifetime::parse(&mut args, scale, writer.now_ms())?,
        None if args.flag("PERSIST") => Lifetime::Endless,
        None => Lifetime::Unchanged,
    };
    get(writer, key, fields(args, NOT_POSITIVE)?, lifetime, reply)
}

pub(super) fn hsetex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, now_ms) = (args.word()?, writer.now_ms());
    let SetOptions { must_exist, lifetime } = SetOptions::parse(&mut args, now_ms)?;
    let count = args.count(1, Error::fixed("ERR invalid number of fields"))?;
    let pairs = args.pairs().ok().filter(|pairs| pairs.len() == count);
    let pairs = pairs.ok_or_else(|| Error::arity("hsetex"))?;
    let hash = writer.view().hash(key)?;
    let old = pairs.iter().map(|[field, _]| (*field, deadline(hash, field, now_ms)));
    if must_exist.is_some_and(|must| old.clone().any(|(_, old)| old.is_some() != must)) {
        reply.flag(false);
        return Ok(());
    }
    // A deadline that is kept is written again, so that it survives wherever the value does.
    let kept = old.filter(|_| lifetime == Some(Lifetime::Unchanged));
    let kept = Vec::from_iter(kept.filter_map(|(field, old)| Some((field, old??))));
    set_fields(writer, key, pairs)?;
    for (field, deadline_ms) in kept {
        write_deadline(writer, key, field, deadline_ms)?;
    }
    if let Some(lifetime) = lifetime {
        lifetime.apply(writer, key, pairs.iter().map(|[field, _]| *field))?;
    }
    reply.flag(true);
    Ok(())
}

fn get(
    writer: &mut Writer,
    key: &[u8],
    fields: &[&[u8]],
    lifetime: Lifetime,
    reply: &mut Reply,
) -> Result {
    let view = writer.view();
    let (hash, mut removed) = (view.hash(key)?, BTreeSet::new());
    reply.bounded(|reply| {
        reply.array(fields.len());
        for field in fields {
            let value = hash.and_then(|hash| hash.get(field, view.now_ms()));
            reply
                .bulk_or_nil(value.filter(|_| lifetime != Lifetime::Over || removed.insert(field)));
        }
        Ok(())
    })?;
    lifetime.apply(writer, key, fields.iter().copied())
}

impl Lifetime {
    fn parse(args: &mut Args, scale: Scale, now_ms: u64) -> Result<Self> {
        let deadline_ms = parse_deadline(args, scale, now_ms)? as u64;
        Ok(if deadline_ms <= now_ms { Self::Over } else { Self::Until(deadline_ms) })
    }

    fn apply<'a>(
        self,
        writer: &mut Writer,
        key: &[u8],
        fields: impl Iterator<Item = &'a [u8]>,
    ) -> Result {
        let mut event = None;
        for field in fields {
            let old = deadline(writer.view().hash(key)?, field, writer.now_ms());
            event = Some(match (self, old) {
                (Self::Unchanged, _) | (Self::Endless, Some(None)) | (_, None) => continue,
                (Self::Endless, _) => {
                    write_deadline(writer, key, field, Hash::NEVER)?;
                    Event::Hpersist
                }
                (Self::Until(deadline_ms), _) => {
                    write_deadline(writer, key, field, deadline_ms)?;
                    Event::Hexpire
                }
                (Self::Over, _) => {
                    remove_field(writer, key, field);
                    Event::Hdel
                }
            });
        }
        if let Some(event) = event {
            writer.notify_removal(key, event);
        }
        Ok(())
    }
}

impl SetOptions {
    /// Reads up to and including FIELDS.
    fn parse(args: &mut Args, now_ms: u64) -> Result<Self> {
        const TWO_CONDITIONS: Error =
            Error::fixed("ERR Only one of FXX or FNX arguments can be specified");
        const TWO_LIFETIMES: Error = Error::fixed(
            "ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified",
        );
        let mut options = Self::default();
        while !(args.len() > 3 && args.flag("FIELDS")) {
            if args.is_empty() || args.flag("FIELDS") {
                return Err(Error::arity("hsetex"));
            }
            if let Some(must_exist) = args.choice(&[("FNX", false), ("FXX", true)]) {
                if options.must_exist.replace(must_exist).is_some() {
                    return Err(TWO_CONDITIONS);
                }
                continue;
            }
            let scale = args.choice(SCALES);
            if scale.is_none() && !args.flag("KEEPTTL") {
                return Err(Error::new(format!("ERR unknown argument: {}", excerpt(args.word()?))));
            }
            options.lifetime = Some(match scale {
                _ if options.lifetime.is_some() => return Err(TWO_LIFETIMES),
                Some(scale) => Lifetime::parse(args, scale, now_ms)?,
                None => Lifetime::Unchanged,
            });
        }
        Ok(options)
    }
}
