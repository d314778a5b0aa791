//! The subcommands of CLIENT that control tracking.

use causeway_resp::{Args, Error, Reply, Result, excerpt};

use crate::client::ClientId;
use crate::execution::Context;
use crate::observers::{Tracker, TrackingMode};

/// Prefixes are limited because checking them for overlaps takes quadratic time.
const MAX_PREFIXES: usize = 1024;

pub fn tracking(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let is_on = args.choice(&[("on", true), ("off", false)]).ok_or(Error::SYNTAX)?;
    let mut tracker = parse_tracker(context, args)?;
    let (tracking, id) = (&mut context.state.observers_mut().tracking, context.session.client.id);
    if is_on {
        let old = tracking.tracker(id);
        old.map_or(Ok(()), |old| check_same_mode(old.mode, tracker.mode))?;
        let old_prefixes = old.map_or(&[][..], |old| &old.prefixes);
        check_overlaps(&tracker.prefixes, old_prefixes)?;
        tracker.prefixes.extend_from_slice(old_prefixes);
        if tracker.is_broadcast() && tracker.prefixes.is_empty() {
            tracker.prefixes.push(Vec::new());
        }
        tracking.start(tracker);
    } else {
        tracking.stop(id);
    }
    (context.session.is_tracking, context.session.caching) = (is_on, None);
    reply.ok();
    Ok(())
}

fn parse_tracker(context: &Context, mut args: Args) -> Result<Tracker> {
    let (mut redirect, mut prefixes) = (None, Vec::new());
    let [mut broadcast, mut opt_in, mut opt_out, mut skips_own_writes] = [false; 4];
    while let Some(option) = args.optional() {
        match option.to_ascii_lowercase().as_slice() {
            b"redirect" if redirect.is_some() => {
                return Err(Error::fixed(
                    "ERR A client can only redirect to a single other client",
                ));
            }
            b"redirect" => {
                let unknown = Error::fixed("ERR The client ID you want redirect to does not exist");
                let target = context.state.shared.clients.get(args.integer()? as ClientId);
                redirect = Some(target.ok_or(unknown)?);
            }
            b"prefix" => prefixes.push(args.word()?.to_vec()),
            b"bcast" => broadcast = true,
            b"optin" => opt_in = true,
            b"optout" => opt_out = true,
            b"noloop" => skips_own_writes = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let mode = match (broadcast, opt_in, opt_out) {
        (false, ..) if !prefixes.is_empty() => {
            Err("ERR PREFIX option requires BCAST mode to be enabled")
        }
        (true, false, false) => Ok(TrackingMode::Broadcast),
        (true, ..) => Err("ERR OPTIN and OPTOUT are not compatible with BCAST"),
        (_, true, true) => Err("ERR You can't specify both OPTIN mode and OPTOUT mode"),
        (_, true, _) => Ok(TrackingMode::OptIn),
        (_, _, true) => Ok(TrackingMode::OptOut),
        _ => Ok(TrackingMode::EveryRead),
    };
    let (client, mode) = (context.session.client.clone(), mode.map_err(Error::fixed)?);
    Ok(Tracker { client, mode, redirect, skips_own_writes, prefixes })
}

fn check_same_mode(old: TrackingMode, new: TrackingMode) -> Result {
    let switch = match (old, new) {
        _ if (old == TrackingMode::Broadcast) != (new == TrackingMode::Broadcast) => {
            "BCAST mode on/off"
        }
        (TrackingMode::OptIn, TrackingMode::OptOut)
        | (TrackingMode::OptOut, TrackingMode::OptIn) => "OPTIN/OPTOUT mode",
        _ => return Ok(()),
    };
    Err(Error::new(format!(
        "ERR You can't switch {switch} before disabling tracking for this client, and then \
         re-enabling it with a different mode."
    )))
}

fn check_overlaps(new: &[Vec<u8>], old: &[Vec<u8>]) -> Result {
    if new.len() + old.len() > MAX_PREFIXES {
        return Err(Error::new(format!("ERR a client can track at most {MAX_PREFIXES} prefixes")));
    }
    for (at, prefix) in new.iter().enumerate() {
        for (others, which) in [(old, "an existing"), (&new[at + 1..], "another provided")] {
            let overlaps =
                |other: &&Vec<u8>| other.starts_with(prefix) || prefix.starts_with(other);
            if let Some(other) = others.iter().find(overlaps) {
                let (prefix, other) = (excerpt(prefix), excerpt(other));
                return Err(Error::new(format!(
                    "ERR Prefix '{prefix}' overlaps with {which} prefix '{other}'. Prefixes for a \
                     single client must not overlap."
                )));
            }
        }
    }
    Ok(())
}

pub fn caching(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let tracker = own_tracker(context).ok_or(Error::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let caches = args.choice(&[("yes", true), ("no", false)]).ok_or(Error::SYNTAX)?;
    let (mode, word, mode_name) = if caches {
        (TrackingMode::OptIn, "YES", "OPTIN")
    } else {
        (TrackingMode::OptOut, "NO", "OPTOUT")
    };
    if tracker.mode != mode {
        return Err(Error::new(format!(
            "ERR CLIENT CACHING {word} is only valid when tracking is enabled in {mode_name} mode."
        )));
    }
    context.session.caching = Some(caches);
    reply.ok();
    Ok(())
}

pub fn getredir(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.integer(own_tracker(context).map_or(-1, |tracker| tracker.redirect_id().cast_signed()));
    Ok(())
}

pub fn trackinginfo(context: &mut Context, args: Args, reply: &mut Reply) -> Result {
    let (tracker, caching) = (own_tracker(context), context.session.caching);
    let mode = tracker.map(|tracker| tracker.mode);
    let flags = [
        ("off", mode.is_none()),
        ("on", mode.is_some()),
        ("bcast", mode == Some(TrackingMode::Broadcast)),
        ("optin", mode == Some(TrackingMode::OptIn)),
        ("optout", mode == Some(TrackingMode::OptOut)),
        ("caching-yes", caching == Some(true)),
        ("caching-no", caching == Some(false)),
        ("noloop", tracker.is_some_and(|tracker| tracker.skips_own_writes)),
        ("broken_redirect", tracker.is_some_and(Tracker::is_redirect_broken)),
    ];
    let flags = flags.iter().filter(|(_, is_set)| *is_set);
    let prefixes = tracker.map(|tracker| tracker.prefixes.clone()).unwrap_or_default();
    reply.map(3);
    reply.name("flags").set(flags.clone().count());
    flags.for_each(|(flag, _)| reply.bulk(flag));
    getredir(context, args, reply.name("redirect"))?;
    reply.name("prefixes").bulks(prefixes);
    Ok(())
}

fn own_tracker<'a>(context: &'a Context) -> Option<&'a Tracker> {
    context.state.observers().tracking.tracker(context.session.client.id)
}
