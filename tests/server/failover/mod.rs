//! Primaries, and the two protocols by which clients find them.

mod cluster;
mod handover;
mod sentinel;

use std::collections::BTreeSet;

use causeway_harness::{Client, Group, Node, Port, until};

use crate::CAUSEWAY;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// Three members that offer Sentinel.
struct Site {
    group: Group,
    sentinel_ports: Vec<Port>,
}

impl Site {
    fn start(flags: &[&str]) -> Self {
        let (mut group, sentinel_ports) =
            (Group::new(CAUSEWAY, "abc", flags), Port::reserve_run(3));
        for (name, port) in NAMES.into_iter().zip(&sentinel_ports) {
            group[name].flag("sentinel-port", port);
        }
        group.restart();
        Self { group, sentinel_ports }
    }

    fn sentinel_port(&self, name: &str) -> u16 {
        self.sentinel_ports[NAMES.iter().position(|it| *it == name).unwrap()].number()
    }

    fn sentinel(&self, name: &str) -> Client {
        Client::connect(self.sentinel_port(name))
    }
}

/// Waits until these members have caught up and all name one of themselves. Returns its name, and
/// then the others'.
#[track_caller]
fn roles<const N: usize>(group: &Group, mut names: [&'static str; N]) -> [&'static str; N] {
    until("the members agree on a primary", || {
        let named: BTreeSet<_> = names.iter().map(|name| named_by(&group[name])).collect();
        names.sort_by_key(|name| !named.contains(*name));
        named.len() == 1 && named.contains(names[0])
    });
    names
}

fn named_by(node: &Node) -> String {
    let mut info = node.client().info("mesh");
    info.remove("mesh_primary").filter(|_| info["mesh_caught_up"] == "1").unwrap_or_default()
}
