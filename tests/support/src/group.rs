//! A group of named nodes, with the steps that cut its links, restore them and wait for agreement.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use crate::{Node, PATIENCE, until};

/// A group is indexed by member name, as in `group["a"]`. Methods that act on every member leave
/// out the killed ones.
pub struct Group {
    binary: String,
    flags: Vec<String>,
    nodes: BTreeMap<String, Node>,
}

impl Group {
    /// Starts one member for each letter of `names`, and waits until they have formed a group.
    #[track_caller]
    pub fn start(binary: &str, names: &str, flags: &[&str]) -> Group {
        let mut group = Group::new(binary, names, flags);
        group.restart();
        group
    }

    /// Prepares members that all have the same peer list, without starting them.
    pub fn new(binary: &str, names: &str, flags: &[&str]) -> Group {
        let flags = flags.iter().map(|&flag| flag.to_owned()).collect();
        let mut group = Group { binary: binary.to_owned(), flags, nodes: BTreeMap::new() };
        let peers: Vec<String> =
            names.chars().map(|name| group.add(&name.to_string()).address()).collect();
        for node in group.nodes.values_mut() {
            for peer in &peers {
                node.flag("peer", peer);
            }
        }
        group
    }

    /// Starts every member, killing it first if it runs, and waits until they have formed a group.
    #[track_caller]
    pub fn restart(&mut self) {
        self.nodes.values_mut().for_each(Node::kill);
        self.nodes.values_mut().for_each(Node::spawn);
        self.nodes.values_mut().for_each(Node::wait_ready);
        self.wait_formed();
    }

    /// Prepares one more node with the group's flags and no peer list, without starting it.
    pub fn add(&mut self, name: &str) -> &mut Node {
        let flags: Vec<&str> = self.flags.iter().map(String::as_str).collect();
        let mut node = Node::new(&self.binary, &flags);
        node.flag("name", name);
        self.nodes.entry(name.to_owned()).insert_entry(node).into_mut()
    }

    /// Starts a new member that knows only the address of `through`, and waits until it serves.
    #[track_caller]
    pub fn join(&mut self, name: &str, through: &str) {
        let peer = self[through].address();
        self.add(name).flag("peer", peer).restart();
    }

    /// Takes a node out of this value, without telling the other members.
    pub fn take(&mut self, name: &str) -> Node {
        self.nodes.remove(name).expect("no such member")
    }

    /// Returns the running members, in the order of their names.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.values().filter(|node| node.is_started())
    }

    /// Waits until the group consists of exactly the running members, each is linked to all the
    /// others, and each has applied their writes.
    #[track_caller]
    pub fn wait_formed(&self) {
        let count = self.nodes().count() as i64;
        self.wait_everywhere("mesh_members", count);
        self.wait_everywhere("mesh_connected", count - 1);
        self.sync();
    }

    /// Waits until a field of `INFO mesh` has this value on every running member.
    #[track_caller]
    pub fn wait_everywhere(&self, field: &str, value: i64) {
        until(&format!("{field}:{value} on every member"), || {
            self.nodes().all(|node| node.info("mesh", field) == value)
        });
    }

    /// Waits until every running member has applied what the others hold now.
    #[track_caller]
    pub fn sync(&self) {
        let running = self.nodes.iter().filter(|(_, node)| node.is_started());
        let names: Vec<&str> = running.map(|(name, _)| name.as_str()).collect();
        for &name in &names {
            let others: Vec<&str> = names.iter().copied().filter(|&other| other != name).collect();
            if !others.is_empty() {
                self.sync_with(name, &others.join(" "));
            }
        }
    }

    #[track_caller]
    fn sync_with(&self, name: &str, others: &str) {
        self[name].ok(format!("MESH SYNC {} {others}", PATIENCE.as_millis()));
    }

    /// Syncs, then cuts every link.
    #[track_caller]
    pub fn split(&self) {
        self.sync();
        self.nodes().for_each(|node| node.ok("MESH PAUSE"));
    }

    /// Lets two members of a split group exchange all that they have, and cuts them apart again.
    #[track_caller]
    pub fn meet(&self, one: &str, other: &str) {
        let both_ways = [(one, other), (other, one)];
        both_ways.iter().for_each(|&(from, to)| self[from].ok(["MESH", "RESUME", to]));
        both_ways.iter().for_each(|&(from, to)| self.sync_with(from, to));
        both_ways.iter().for_each(|&(from, to)| self[from].ok(["MESH", "PAUSE", to]));
    }

    /// Restores every link and syncs.
    #[track_caller]
    pub fn heal(&self) {
        self.nodes().for_each(|node| node.ok("MESH RESUME"));
        self.sync();
    }

    /// Waits until the POLog is empty on every running member.
    #[track_caller]
    pub fn settle(&self) {
        self.wait_everywhere("polog_entries", 0);
    }

    /// Waits until all writes are applied and stable, and asserts that the members' data is equal.
    #[track_caller]
    pub fn assert_converged(&self) {
        self.sync();
        self.settle();
        let digests: Vec<_> = self.nodes().map(|node| node.call("MESH DIGEST")).collect();
        let agreed = digests.iter().all(|digest| !digest.is_error() && *digest == digests[0]);
        assert!(agreed, "the members hold different data: {digests:?}");
    }
}

impl Drop for Group {
    /// Ends every process before any port is given up, so that none dials another test's server.
    fn drop(&mut self) {
        self.nodes.values_mut().for_each(Node::kill);
    }
}

impl Index<&str> for Group {
    type Output = Node;

    fn index(&self, name: &str) -> &Node {
        self.nodes.get(name).expect("no such member")
    }
}

impl IndexMut<&str> for Group {
    fn index_mut(&mut self, name: &str) -> &mut Node {
        self.nodes.get_mut(name).expect("no such member")
    }
}
