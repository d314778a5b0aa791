//! The clients that wait for their turn at keys which the lead may be changing.
//!
//! A local command waits until no live [claim](super::claims) is in its way, and then runs here as
//! usual. Busy workers would renew their claims for ever, so a command that is to be forwarded
//! waits in turn for the local writes that were held before it.

use std::collections::BTreeMap;
use std::sync::Arc;

use causeway_data::View;

use super::claims::{Claim, Claims, Use, Uses};
use crate::client::{Client, ClientId};

/// A client that was told to try again keeps its place for this long. One that does not read its
/// replies may never do so.
const PLACE_KEPT_MS: u64 = 200;

#[derive(Default)]
pub(super) struct Turns {
    /// The held requests are keyed by their places, which go up in order of arrival.
    held: BTreeMap<u64, Held>,
    places: BTreeMap<ClientId, u64>,
    /// The held requests were last looked at in this millisecond, and none has left since.
    reviewed_ms: Option<u64>,
}

/// What a request does that others may have to wait for.
pub(super) struct Intent {
    /// It uses these keys on this member.
    pub uses: Uses,
    /// It will make these claims, because it goes to the lead.
    pub claims: Vec<Claim>,
}

struct Held {
    client: Arc<Client>,
    intent: Intent,
    /// This is the serial number of the last command that was forwarded before it came.
    last_serial: u64,
    woken_ms: Option<u64>,
}

impl Turns {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    #[inline]
    pub fn contains(&self, id: ClientId) -> bool {
        self.places.contains_key(&id)
    }

    /// Holds the client if its request may not go ahead yet. Returns whether it does.
    pub fn hold(
        &mut self,
        client: &Arc<Client>,
        intent: Intent,
        claims: &Claims,
        last_serial: u64,
        view: View,
    ) -> bool {
        let (place, last_serial) = match self.remove(client.id) {
            Some((place, earlier)) => (place, earlier.last_serial),
            None => (self.held.last_key_value().map_or(0, |(last, _)| last + 1), last_serial),
        };
        let held = Held { client: client.clone(), intent, last_serial, woken_ms: None };
        let must_wait = self.must_wait(place, &held, claims, view);
        if must_wait {
            self.places.insert(client.id, place);
            self.held.insert(place, held);
        }
        must_wait
    }

    /// Tells the clients whose turn has come to try again. Unless claims `may_have_ended`, a busy
    /// member looks at them once in a millisecond.
    pub fn wake(&mut self, claims: &Claims, may_have_ended: bool, view: View) {
        let now_ms = view.now_ms();
        if self.reviewed_ms == Some(now_ms) && !may_have_ended {
            return;
        }
        for place in Vec::from_iter(self.held.keys().copied()) {
            let held = &self.held[&place];
            match held.woken_ms {
                Some(ms) if ms.abs_diff(now_ms) >= PLACE_KEPT_MS => self.forget(held.client.id),
                None if !self.must_wait(place, held, claims, view) => {
                    held.client.mailbox.answer(&[]);
                    self.held.entry(place).and_modify(|held| held.woken_ms = Some(now_ms));
                }
                _ => {}
            }
        }
        self.reviewed_ms = Some(now_ms);
    }

    pub fn forget(&mut self, id: ClientId) {
        self.remove(id);
    }

    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.held.values().filter(|held| held.woken_ms.is_none()).map(|held| held.client.id)
    }

    /// Says whether a request that is held before this place waits to write to a claimed key.
    pub fn is_awaited(&self, place: u64, claims: &[Claim]) -> bool {
        let mut earlier = self.held.range(..place);
        earlier.any(|(_, held)| claims.iter().any(|claim| held.writes(claim.key())))
    }

    fn must_wait(&self, place: u64, held: &Held, claims: &Claims, view: View) -> bool {
        claims.block(&held.intent.uses, held.last_serial, view)
            || self.is_awaited(place, &held.intent.claims)
    }

    fn remove(&mut self, id: ClientId) -> Option<(u64, Held)> {
        let place = self.places.remove(&id)?;
        self.reviewed_ms = None;
        self.held.remove_entry(&place)
    }
}

impl Held {
    fn writes(&self, key: &[u8]) -> bool {
        let Uses { keys, is_unbounded } = &self.intent.uses;
        *is_unbounded || keys.iter().any(|(name, used)| name == key && *used != Use::Read)
    }
}
