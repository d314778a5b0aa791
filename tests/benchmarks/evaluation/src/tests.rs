//! The comparison is fair only if the contenders decide alike.

use causeway_trcb::Graph;

use crate::WORKLOADS;
use crate::middleware::Middleware;
use crate::network::{Event, Network, Scenario};
use crate::vectors::{PerSender, Scanned, Vectors};

const MEMBERS: usize = 7;
const MESSAGES_EACH: usize = 30;

/// After each receipt at member 0: what it delivered, and how many messages are stable.
fn decisions<M: Middleware>(network: &Network) -> Vec<(Vec<(usize, u64)>, u64)> {
    let (messages, mut member) = (network.messages::<M>(), M::new(0, MEMBERS));
    let decide = |event: &Event| {
        let mut delivered = Vec::new();
        match *event {
            Event::Send => drop(member.send()),
            Event::Receive(number) => {
                member.receive(messages[number].clone(), &mut |by, seq| delivered.push((by, seq)));
            }
        }
        delivered.sort();
        (delivered, member.stable_count())
    };
    network.events[0].iter().map(decide).collect()
}

#[test]
fn all_contenders_deliver_and_stabilize_at_the_same_moments() {
    for (seed, workload) in (0..).zip(WORKLOADS) {
        for slow_link in [false, true] {
            let scenario =
                Scenario { members: MEMBERS, messages_each: MESSAGES_EACH, workload, slow_link };
            let network = Network::new(scenario, seed);
            let graph = decisions::<Graph<()>>(&network);
            assert_eq!(graph, decisions::<Vectors<Scanned>>(&network));
            assert_eq!(graph, decisions::<Vectors<PerSender>>(&network));

            let deliveries = graph.iter().map(|(delivered, _)| delivered.len());
            assert_eq!(deliveries.clone().sum::<usize>(), (MEMBERS - 1) * MESSAGES_EACH);
            assert!(!slow_link || deliveries.max() > Some(1), "nothing had to wait");
            assert!(graph.last().is_some_and(|&(_, stable)| stable > 0));
        }
    }
}
