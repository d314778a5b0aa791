//! Who the members of the other shards are, and which of them to write to. None of this is stored.

use std::collections::BTreeMap;

use super::format::{Listing, ShardId, ShardRecord};
use crate::primary::Member;

pub const GREETING_PERIOD_MS: u64 = 500;
/// After this long without an answer, another member of the shard is asked.
const PATIENCE_MS: u64 = 2 * GREETING_PERIOD_MS - 100;

#[derive(Default)]
pub struct Directory(BTreeMap<ShardId, Contact>);

#[derive(Default)]
pub struct Contact {
    /// Letters for the shard go here.
    pub address: String,
    pub members: Vec<Listed>,
    pub heard_ms: Option<u64>,
    greeted_ms: Option<u64>,
    /// This counts the addresses that have been tried without an answer.
    tries: usize,
}

pub struct Listed {
    pub member: Member,
    pub peer_address: String,
    pub is_primary: bool,
}

impl Directory {
    pub fn get(&self, shard: ShardId) -> Option<&Contact> {
        self.0.get(&shard)
    }

    /// Returns the address to greet, if a greeting is due.
    pub fn due(&mut self, shard: ShardId, record: &ShardRecord, now_ms: u64) -> Option<String> {
        let contact = self.0.entry(shard).or_default();
        if contact.greeted_ms.is_some_and(|at_ms| now_ms.abs_diff(at_ms) < GREETING_PERIOD_MS) {
            return None;
        }
        contact.greeted_ms = Some(now_ms);
        if !contact.answers(now_ms) {
            contact.tries += 1;
            let at = contact.tries.checked_rem(record.addresses.len())?;
            contact.address.clone_from(&record.addresses[at]);
        }
        Some(contact.address.clone())
    }

    /// Takes in what a member of the shard at `address` sees. From now on the shard's primary in
    /// `site` is asked, since it sees what the clients here would.
    pub fn note(
        &mut self,
        shard: ShardId,
        address: &str,
        members: Vec<Listing>,
        site: &str,
        now_ms: u64,
    ) {
        let listed = members.into_iter().filter_map(|listing| {
            let Listing { name, origin, address, is_reachable, is_primary, profile } = listing;
            let member = Member::of_other_shard(name, origin, &address, is_reachable, &profile)?;
            Some(Listed { member, peer_address: address, is_primary })
        });
        let contact = self.0.entry(shard).or_default();
        (contact.members, contact.heard_ms) = (listed.collect(), Some(now_ms));
        let primary = contact.primary(site).map(|primary| primary.peer_address.as_str());
        contact.address = primary.unwrap_or(address).to_owned();
    }
}

impl Contact {
    pub fn answers(&self, now_ms: u64) -> bool {
        self.heard_ms.is_some_and(|at_ms| now_ms.abs_diff(at_ms) < PATIENCE_MS)
    }

    /// Returns the primary of `site`, or of another site if that has none.
    pub fn primary(&self, site: &str) -> Option<&Listed> {
        let primaries = self.members.iter().filter(|it| it.is_primary && it.member.is_reachable);
        primaries.min_by_key(|it| (it.member.profile.site() != site, it.member.profile.site()))
    }
}
