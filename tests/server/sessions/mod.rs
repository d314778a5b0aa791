//! What clients of real processes see of other clients and of other masters.

mod coordinated_keys;
mod guards;
mod jobs;
mod migrate;
mod notifications;
mod one_master;

use causeway_harness::{Client, Group, Node, until};

use crate::CAUSEWAY;

/// Starts three masters, of which `a` leads.
fn trio(flags: &[&str]) -> Group {
    let group = Group::start(CAUSEWAY, "abc", flags);
    group.nodes().for_each(|node| wait_for_lead(node, "a"));
    group
}

fn wait_for_lead(node: &Node, name: &str) {
    until("the lead is known", || node.client().info("mesh")["coordinate_lead"] == name);
}

/// Returns a client that is blocked in `request`, once the members in `reachable` know of it.
fn blocked(node: &Node, request: &str, reachable: &str) -> Client {
    let before = node.info("clients", "blocked_clients");
    let mut client = node.client();
    client.send(request);
    until("the client blocks", || node.info("clients", "blocked_clients") > before);
    node.ok(format!("MESH SYNC 60000 {reachable}"));
    client
}
