//! The subscriptions of Sentinel's clients. They are kept apart from those of the data port, so
//! that these clients see no application's messages, and no application can announce a primary.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use causeway_resp::{Reply, glob};
use causeway_settings::Settings;

use super::members::Member;
use crate::client::{Client, ClientId};
use crate::session::Session;

const SWITCH: &[u8] = b"+switch-master";

#[derive(Default)]
pub struct Subscribers(BTreeMap<ClientId, Subscriber>);

pub struct Subscriber {
    client: Arc<Client>,
    is_tls: bool,
    pub channels: BTreeSet<Vec<u8>>,
    pub patterns: BTreeSet<Vec<u8>>,
}

impl Subscriber {
    pub fn count(&self) -> usize {
        self.channels.len() + self.patterns.len()
    }
}

impl Subscribers {
    pub fn of(&mut self, session: &Session) -> &mut Subscriber {
        self.0.entry(session.client.id).or_insert_with(|| Subscriber {
            client: session.client.clone(),
            is_tls: session.entrance.is_tls,
            channels: BTreeSet::new(),
            patterns: BTreeSet::new(),
        })
    }

    pub(super) fn forget(&mut self, id: ClientId) {
        self.0.remove(&id);
    }

    /// Keeps `timeout` from closing those who listen.
    pub(super) fn keep_active(&self, now_ms: u64) {
        self.0.values().filter(|it| it.count() > 0).for_each(|it| it.client.active_ms.set(now_ms));
    }

    pub(super) fn announce_switch(&self, old: &Member, new: &Member, settings: &Settings) {
        for Subscriber { client, is_tls, channels, patterns } in self.0.values() {
            let ((old_host, old_port), (host, port)) = (old.address(*is_tls), new.address(*is_tls));
            let text = format!("{} {old_host} {old_port} {host} {port}", master_name(settings));
            let send = |words: &[&[u8]]| {
                let mut frame = Reply::default();
                frame.bulks(words);
                client.push(&frame, settings);
            };
            if channels.contains(SWITCH) {
                send(&[b"message", SWITCH, text.as_bytes()]);
            }
            for pattern in patterns.iter().filter(|pattern| glob::matches(pattern, SWITCH)) {
                send(&[b"pmessage", pattern, SWITCH, text.as_bytes()]);
            }
        }
    }
}

pub fn master_name(settings: &Settings) -> &str {
    settings.sentinel_master_name.as_deref().unwrap_or("mymaster")
}
