//! Turns the `peer` setting into the *seeds*, the addresses at which the replica looks for its
//! group, and keeps them current as DNS changes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use causeway_settings::Settings;
use dashmap::DashMap;
use tokio::net::lookup_host;
use tokio::time::sleep;

use super::complaints::Complaints;
use crate::shared::EngineLock;

const REFRESH_WHILE_JOINING: Duration = Duration::from_millis(500);
const REFRESH: Duration = Duration::from_secs(5);

pub async fn watch(
    engine: &EngineLock,
    settings: &Settings,
    hosts: &Hosts,
    complaints: &Complaints,
) {
    let mut known = Seeds::default();
    while !settings.peers.is_empty() {
        let mut answers = Vec::new();
        for entry in &settings.peers {
            let found = lookup_host(entry).await.map(Iterator::collect).unwrap_or_default();
            answers.push((entry.as_str(), found));
        }
        let seeds = Seeds::new(&answers, settings.mesh_expect);
        if seeds != known {
            known = seeds;
            hosts.replace(&known.hosts);
            let (addresses, complete) =
                (known.hosts.keys().cloned().collect(), known.gap.is_none());
            engine.write_async().await.replica_io().set_seeds(addresses, complete);
        }
        let is_joining = engine.read_async().await.replica().is_loading();
        if let Some(gap) = known.gap.as_ref().filter(|_| is_joining) {
            let text = format!("this node can join a group but not found one: {gap}");
            complaints.warn_if_repeated(text);
        }
        sleep(if is_joining { REFRESH_WHILE_JOINING } else { REFRESH }).await;
    }
}

/// Maps each seed to the name that it came from, against which its certificate is checked.
#[derive(Default)]
pub struct Hosts(DashMap<String, String>);

impl Hosts {
    pub fn host_of(&self, address: &str) -> String {
        self.0.get(address).map_or_else(|| host_in(address).to_owned(), |host| host.clone())
    }

    /// An address that stays on the list is never missing, even for a moment.
    fn replace(&self, hosts: &BTreeMap<String, String>) {
        for (address, host) in hosts {
            self.0.insert(address.clone(), host.clone());
        }
        self.0.retain(|address, _| hosts.contains_key(address));
    }
}

#[derive(Default, PartialEq)]
struct Seeds {
    /// This maps the address of each peer to the host by which the list named it.
    hosts: BTreeMap<String, String>,
    /// If there may be more founding members than these, this says why.
    gap: Option<String>,
}

impl Seeds {
    /// A name may show only some of its members yet, and two such views could found two groups.
    /// So founding needs a count: `expected`, or else a list that names each member by itself.
    fn new(answers: &[(&str, BTreeSet<SocketAddr>)], expected: usize) -> Seeds {
        let mut seeds = Seeds::default();
        for (entry, found) in answers {
            let host = host_in(entry);
            // A host with both kinds of address is one peer, not two.
            let (v4, v6): (Vec<&SocketAddr>, Vec<_>) =
                found.iter().partition(|address| address.is_ipv4());
            let peers = if v4.is_empty() { v6 } else { v4 };
            if peers.len() > 1 {
                seeds.hosts.extend(peers.iter().map(|peer| (peer.to_string(), host.to_owned())));
            } else if peers.len() == 1 {
                seeds.hosts.insert((*entry).to_owned(), host.to_owned());
            }
            let is_fixed = host == "localhost" || host.parse::<IpAddr>().is_ok();
            let may_name_many = peers.len() > 1 || (answers.len() == 1 && !is_fixed);
            if peers.is_empty() {
                seeds.gap = Some(format!("{host} does not resolve"));
            } else if may_name_many && expected == 0 {
                seeds.gap = Some(format!("set mesh-expect to the number of members behind {host}"));
            }
        }
        if seeds.gap.is_none() && seeds.hosts.len() < expected {
            let count = seeds.hosts.len();
            seeds.gap =
                Some(format!("mesh-expect is {expected}, and the peer list yields {count}"));
        }
        seeds
    }
}

fn host_in(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']'])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the seeds for entries and what each resolved to, and whether they may found a group.
    fn seeds(answers: &[(&str, &str)], expected: usize) -> (String, bool) {
        let parse =
            |found: &str| found.split_whitespace().map(|word| word.parse().unwrap()).collect();
        let answers: Vec<_> = answers.iter().map(|&(entry, found)| (entry, parse(found))).collect();
        let seeds = Seeds::new(&answers, expected);
        (seeds.hosts.into_keys().collect::<Vec<_>>().join(" "), seeds.gap.is_none())
    }

    #[test]
    fn a_name_of_one_host_stays_a_name() {
        let answers = [("a:1", "192.0.2.1:1 [2001:db8::1]:1"), ("b:1", "192.0.2.2:1")];
        assert_eq!(seeds(&answers, 0), ("a:1 b:1".into(), true));
    }

    #[test]
    fn a_name_with_several_addresses_yields_several_peers() {
        let answers = [("all:1", "192.0.2.1:1 192.0.2.2:1 [2001:db8::1]:1 [2001:db8::2]:1")];
        assert_eq!(seeds(&answers, 2), ("192.0.2.1:1 192.0.2.2:1".into(), true));
        assert!(!seeds(&answers, 3).1);
        assert!(!seeds(&answers, 0).1);
    }

    #[test]
    fn a_single_name_founds_nothing_without_a_count() {
        assert_eq!(seeds(&[("all:1", "192.0.2.1:1")], 0), ("all:1".into(), false));
        assert!(seeds(&[("all:1", "192.0.2.1:1")], 1).1);
        assert!(seeds(&[("[::1]:1", "[::1]:1")], 0).1);
    }

    #[test]
    fn a_name_that_does_not_resolve_blocks_founding() {
        assert_eq!(seeds(&[("a:1", ""), ("b:1", "192.0.2.2:1")], 0), ("b:1".into(), false));
    }
}
