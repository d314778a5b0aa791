//! MESH RESYNC chooses a donor, and has this member take its data.

use causeway_resp::{Args, Error, Reply, Result};

use super::{refused, text};
use crate::data_access::DataAccess;
use crate::execution::Context;
use crate::state::LockedState;
use crate::verification::{Resync, Stage};

const DRAINING: Error =
    Error::fixed("READONLY this member is about to replace its data; write to another");

pub(super) fn start(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let named = if args.is_empty() { None } else { Some(text(args.word()?)?) };
    args.end()?;
    let (now_ms, data) = (context.now_ms(), &mut context.state.data);
    let resync = Resync::new(choose_donor(data, named)?, &data.replica, now_ms);
    let outcome = resync.outcome();
    data.listeners.verifier.resync = Some(resync);
    let check = move |_: &_, must_end: bool, reply: &mut Reply| {
        match outcome.get() {
            Some(Ok(())) => reply.ok(),
            Some(Err(error)) => reply.error(error),
            None if must_end => reply.error(&Error::fixed("ERR still under way; see MESH STATUS")),
            None => return false,
        }
        true
    };
    context.wait_until(None, check, reply);
    Ok(())
}

fn choose_donor(data: &DataAccess, named: Option<&str>) -> Result<String> {
    let (group, verifier) = (data.replica.broadcast(), &data.listeners.verifier);
    let checks = &verifier.background;
    let obstacle = match named {
        _ if verifier.resync.is_some() => "MESH RESYNC is already running on this member".into(),
        _ if group.is_alone() => "this node is in no group".into(),
        _ if group.has_stranded() => {
            "this member has writes from before its return still to issue".into()
        }
        None if !checks.is_odd(group.name()) => {
            let odd = checks.differences().map(|it| it.odd.join(", ")).unwrap_or_default();
            let advice = if odd.is_empty() {
                "name the member whose data it is to take".into()
            } else {
                format!("run this on {odd}")
            };
            format!("no majority names this member as odd; {advice}")
        }
        None => match checks.sound_peer(group) {
            Some(name) => return Ok(name.to_owned()),
            None => "no member in reach is with the majority on every key".into(),
        },
        Some(name) if name == group.name() => "a member cannot take its own data".into(),
        Some(name) if checks.is_odd(name) => format!("the majority names '{name}' as odd"),
        Some(name) => return group.seat(name).map(|_| name.to_owned()).map_err(refused),
    };
    Err(Error::new(format!("ERR {obstacle}")))
}

/// Takes a MESH RESYNC that is under way a step further.
pub fn pursue_resync(state: &mut LockedState, now_ms: u64) {
    let LockedState { data, primaries, .. } = state;
    let Some(resync) = &mut data.listeners.verifier.resync else { return };
    let has_clients = matches!(resync.stage(), Stage::HandingOver) && primaries.prepare_to_stop();
    resync.advance(&mut data.replica, has_clients, now_ms);
    let refusal = matches!(resync.stage(), Stage::Draining(_)).then_some(DRAINING);
    if matches!(resync.stage(), Stage::Over) {
        data.listeners.verifier.resync = None;
        primaries.cancel_stop();
    }
    data.refuse_writes_for_resync(refusal);
}
