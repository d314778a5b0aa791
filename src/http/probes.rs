//! What a load balancer may ask of a member. Each probe also requires the one before it.

use causeway_engine::Engine;

/// Holds the member's state, or the reason why it should get no clients.
pub(super) type Verdict = Result<&'static str, &'static str>;

pub(super) fn ready(engine: &Engine) -> Verdict {
    if engine.is_loading() { Err("loading or joining") } else { Ok("ready") }
}

pub(super) fn caught_up(engine: &Engine) -> Verdict {
    ready(engine)?;
    if engine.is_caught_up() { Ok("caught up") } else { Err("catching up") }
}

pub(super) fn primary(engine: &Engine) -> Verdict {
    caught_up(engine)?;
    let name = engine.replica().broadcast().name();
    let is_primary = engine.placements().iter().any(|it| it.name == name && it.is_primary);
    if is_primary { Ok("primary") } else { Err("not the primary") }
}
