//! State transfers that are stopped halfway.

use std::io::{Read, copy};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;

use causeway_harness::{Group, Load, Port, fill, until};

use super::status_field;
use crate::CAUSEWAY;

const KEYS: usize = 3000;
const BYTES_BEFORE_STALL: u64 = 1_000_000;

#[test]
fn a_transfer_shows_progress_and_survives_the_death_of_its_donor() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    fill(&group["a"], "key", KEYS);
    let load = Load::on(&group, "bc");
    let relay = stall_a_transfer(&mut group, "a", "d");
    load.run_a_while();

    group["a"].kill();
    relay.cut();
    group["d"].wait_ready();
    assert_eq!(group["d"].call(format!("EXISTS key:0 key:{}", KEYS - 1)), 2);
    group["a"].restart();
    group.wait_formed();
    load.audit(&group);
}

#[test]
fn a_joiner_that_is_killed_halfway_starts_again() {
    let mut group = Group::start(CAUSEWAY, "ab", &[]);
    fill(&group["a"], "key", KEYS);
    let load = Load::on(&group, "ab");
    let relay = stall_a_transfer(&mut group, "a", "c");

    group["c"].kill();
    relay.cut();
    let peer = group["b"].address();
    group["c"].flag("peer", peer).restart();
    group.wait_formed();
    load.audit(&group);
}

/// Starts `joiner` with a relay to `donor` as its only peer, and waits until part of the state is in.
fn stall_a_transfer(group: &mut Group, donor: &str, joiner: &str) -> Relay {
    let port = Port::reserve();
    let listener = TcpListener::bind(port.address()).unwrap();
    listener.set_nonblocking(true).unwrap();
    group.add(joiner).flag("peer", port.address()).spawn();
    let mut accepted = None;
    until("the joiner dials", || {
        accepted = listener.accept().ok();
        accepted.is_some()
    });
    let ends = [accepted.unwrap().0, TcpStream::connect(group[donor].address()).unwrap()];
    let [mut from_joiner, mut to_donor] = ends.each_ref().map(|end| end.try_clone().unwrap());
    thread::spawn(move || copy(&mut from_joiner, &mut to_donor));
    let passed = copy(&mut (&ends[1]).take(BYTES_BEFORE_STALL), &mut &ends[0]).unwrap();
    assert_eq!(passed, BYTES_BEFORE_STALL);

    until("progress shows", || status_field(&group[joiner], "node=", "transfer_bytes").len() > 5);
    assert!(group[joiner].call("DBSIZE").error().starts_with("LOADING"));
    Relay { ends, _port: port }
}

struct Relay {
    ends: [TcpStream; 2],
    _port: Port,
}

impl Relay {
    fn cut(&self) {
        for end in &self.ends {
            let _ = end.shutdown(Shutdown::Both);
        }
    }
}
