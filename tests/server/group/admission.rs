//! Who is let in as a peer, and what the others are told.

use std::io::{Read, Write};
use std::net::TcpListener;

use causeway_harness::{Client, Group, Node, Port, until};

use super::wire::{GREETING, SECRET, WITH_SECRET, say};
use crate::{CAUSEWAY, IN_MEMORY};

#[test]
fn a_duplicate_name_gets_one_line_and_a_failing_exit() {
    let group = Group::start(CAUSEWAY, "abc", IN_MEMORY);
    group["a"].ok("SET k v");
    for through in ["a", "b"] {
        let mut twin = Node::new(CAUSEWAY, &["--name", "b", "--loglevel", "warning"]);
        twin.flag("peer", group[through].address()).spawn();
        assert_eq!(twin.wait_exit().code(), Some(1));
        let log = twin.log();
        assert!(log.lines().count() == 1 && log.contains("name"), "{log}");
    }
    group["b"].ok("SET k w");
    group.wait_formed();
    assert_eq!(group["c"].call("GET k"), "w");
}

#[test]
fn members_with_the_same_secret_form_a_group_and_never_show_it() {
    let flags = [WITH_SECRET, &["--requirepass", "password", "--loglevel", "debug"]].concat();
    let group = Group::start(CAUSEWAY, "ab", &flags);
    group["a"].ok("SET k v");
    group.sync();
    assert_eq!(group["b"].call("GET k"), "v");
    for node in group.nodes() {
        let shown = [
            node.log(),
            node.call("INFO everything").to_string(),
            node.call("MESH STATUS").to_string(),
        ];
        assert!(!shown.concat().contains(SECRET));
    }
}

#[test]
fn a_node_with_another_secret_or_none_is_kept_out() {
    let group = Group::start(CAUSEWAY, "ab", WITH_SECRET);
    for flags in [&["--mesh-secret", "guess"][..], &[]] {
        let mut stranger = Node::new(CAUSEWAY, flags);
        stranger.flag("peer", group["a"].address()).spawn();
        stranger.wait_for_log("different values of mesh-secret");
        assert!(stranger.call("GET k").error().starts_with("LOADING"));
    }
    group["a"].wait_for_log("refused a peer at 127.0.0.1");
    assert_eq!(group["a"].info("mesh", "mesh_members"), 2);
}

#[test]
fn a_client_cannot_dodge_the_password_by_posing_as_a_peer() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no", "--requirepass", "password"]);
    let mut poser = Client::connect(node.port());
    assert!(say(&mut poser, GREETING).error().contains("needs mesh-secret"));
    assert!(poser.try_read().is_err());
}

#[test]
fn a_client_cannot_dodge_acl_rules_by_posing_as_a_peer() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    node.ok("ACL SETUSER default -@write");
    assert!(say(&mut node.client(), GREETING).error().contains("needs mesh-secret"));
}

#[test]
fn a_listener_that_cannot_prove_the_secret_is_sent_neither_it_nor_data() {
    let port = Port::reserve();
    let listener = TcpListener::bind(port.address()).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut node = Node::new(CAUSEWAY, WITH_SECRET);
    node.flag("peer", port.address()).spawn();
    let mut accepted = None;
    until("the node dials", || {
        accepted = listener.accept().ok();
        accepted.is_some()
    });
    let (mut socket, _) = accepted.unwrap();
    write!(socket, "+1 {}\r\n+{}\r\n", "0".repeat(32), "0".repeat(64)).unwrap();
    let mut heard = Vec::new();
    socket.read_to_end(&mut heard).unwrap();
    let greeting_and_proof = GREETING.len() + " lz4\r\n+\r\n".len() + 64;
    assert_eq!(heard.len(), greeting_and_proof, "{}", heard.escape_ascii());
    assert!(!String::from_utf8_lossy(&heard).contains(SECRET));
}

#[test]
fn members_link_over_tls_and_trust_only_their_authority() {
    let (ours, theirs) = (Certificate::new(), Certificate::new());
    let ports = Port::reserve_run(3);
    let mut group = Group::new(CAUSEWAY, "", WITH_SECRET);
    for (name, port) in ["a", "b"].into_iter().zip(&ports) {
        let node = group.add(name);
        ours.configure(node, port);
        node.flag("peer", ports[0].address()).flag("peer", ports[1].address());
    }
    group.restart();
    let value = "x".repeat(3 << 20);
    group["a"].ok(["SET", "k", &value]);
    group.sync();
    assert!(group["b"].call("GET k") == value);

    let mut stranger = Node::new(CAUSEWAY, WITH_SECRET);
    theirs.configure(&mut stranger, &ports[2]);
    stranger.flag("peer", ports[0].address()).spawn();
    stranger.wait_for_log("invalid peer certificate");
    assert_eq!(group["a"].info("mesh", "mesh_members"), 2);
}

/// A self-signed certificate for loopback, which is also its own authority.
struct Certificate(tempfile::TempDir);

impl Certificate {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("cert.pem"), made.cert.pem()).unwrap();
        std::fs::write(dir.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
        Self(dir)
    }

    fn configure(&self, node: &mut Node, tls_port: &Port) {
        let file = |name| self.0.path().join(name).display().to_string();
        node.flag("tls-port", tls_port).flag("tls-replication", "yes");
        node.flag("tls-cert-file", file("cert.pem")).flag("tls-key-file", file("key.pem"));
        node.flag("tls-ca-cert-file", file("cert.pem"));
    }
}
