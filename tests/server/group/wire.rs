//! A peer made by hand from `docs/peer-protocol.md`. Later releases must still pass with these bytes.

use std::io::{Read, Write};

use causeway_harness::{Client, Group, Node, Port, Reply};
use hmac::{Hmac, Mac};

use crate::CAUSEWAY;

pub const SECRET: &str = "correct-horse-battery";
pub const WITH_SECRET: &[&str] = &["--appendonly", "no", "--mesh-secret", SECRET];
pub const GREETING: &[u8] = b"\xCAUSEWAY 1 0123456789abcdef0123456789abcdef";

#[test]
fn a_peer_of_version_1_is_greeted_and_sent_the_state() {
    let port = Port::reserve();
    let node =
        Node::start(CAUSEWAY, &[WITH_SECRET, &["--name", "a", "--mesh-level-limit", "1"]].concat());
    node.ok("SET key sample-value");
    let mut peer = proven_peer(&node);

    // Hello: named x, started at 1 ms, process 2, link 3, in no group.
    peer.stream().write_all(b"\x08\x01\x00\x01x\x01\x02\x03\x00").unwrap();
    let mut frames = Frames::default();
    assert!(frames.read(&mut peer).starts_with(b"\x01\x00\x01a"));
    // Apply: origin 7, named x, at an address of 15 bytes, without a log.
    let apply = [b"\x16\x01\x05\x07\x01x\x0f", port.address().as_bytes(), b"\x00"].concat();
    peer.stream().write_all(&apply).unwrap();

    let (mut kinds, mut data) = (Vec::new(), Vec::new());
    let (state, chunk, end) = (0, 1, 3);
    while kinds.last() != Some(&end) {
        match &frames.read(&mut peer)[..] {
            b"\x01\x02" => peer.stream().write_all(b"\x02\x01\x02").unwrap(),
            [1, 6, index, kind, bytes @ ..] if usize::from(*index) == kinds.len() => {
                kinds.push(*kind);
                data.extend_from_slice(bytes);
            }
            other => panic!("neither a ping nor the next part: {}", other.escape_ascii()),
        }
    }
    assert_eq!(kinds[..2], [state, chunk]);
    assert!(String::from_utf8_lossy(&data).contains("sample-value"));
    assert_eq!(node.info("mesh", "mesh_members"), 2);

    // Pings go on, so the count may be ahead, but only by whole frames that then arrive.
    let sent_bytes = node.info("mesh", "mesh_sent_bytes");
    while frames.wire_bytes < sent_bytes {
        frames.read(&mut peer);
    }
    assert_eq!(frames.wire_bytes, sent_bytes);
}

#[test]
fn a_peer_that_sends_nonsense_loses_its_link_and_disturbs_nobody() {
    let group = Group::start(CAUSEWAY, "ab", &[WITH_SECRET, &["--mesh-level-limit", "1"]].concat());
    let over_the_limit = &b"\xff\xff\xff\xff\x0f"[..];
    for nonsense in [over_the_limit, &[0xff; 10], b"\x05\xfe\xfe\xfe\xfe\xfe", b"\x01\0"] {
        let mut peer = proven_peer(&group["a"]);
        peer.stream().write_all(nonsense).unwrap();
        peer.stream().read_to_end(&mut Vec::new()).expect("the link is closed");
    }
    group["a"].wait_for_log("is over the limit");
    group["a"].ok("SET k v");
    group.wait_formed();
    assert_eq!(group["b"].call("GET k"), "v");
}

#[test]
fn compression_can_be_turned_on_and_off_while_a_link_is_up() {
    let group = Group::start(CAUSEWAY, "ab", WITH_SECRET);
    let value = r#"{"name":"widget","tags":["new","blue"]},"#.repeat(5000);
    for (setting, sent_bytes) in
        [("no", 200_000..250_000), ("yes", 0..20_000), ("no", 200_000..250_000)]
    {
        group["a"].ok(["CONFIG", "SET", "mesh-compression", setting]);
        let before = group["a"].info("mesh", "mesh_sent_bytes");
        group["a"].ok(["SET", setting, &value]);
        group.sync();
        let sent = group["a"].info("mesh", "mesh_sent_bytes") - before;
        assert!(sent_bytes.contains(&sent), "{sent} bytes with {setting}");
        assert_eq!(group["b"].call(["GET", setting]), &value[..]);
    }
}

#[derive(Default)]
struct Frames {
    head: [u8; 32],
    wire_bytes: i64,
}

impl Frames {
    fn read(&mut self, peer: &mut Client) -> Vec<u8> {
        let mut next = || {
            let mut byte = [0];
            peer.read_exact(&mut byte).unwrap();
            self.wire_bytes += 1;
            byte[0]
        };
        let mut len = 0;
        for shift in (0..).step_by(7) {
            let byte = next();
            len |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        let mut frame = Vec::new();
        if (32..=4096).contains(&len) {
            let mask = u32::from_le_bytes([(); 4].map(|()| next()));
            (0..32).filter(|at| mask >> at & 1 == 1).for_each(|at| self.head[at] = next());
            frame.extend(self.head);
        }
        frame.resize_with(len, next);
        frame
    }
}

/// Sends a line of the handshake, whose answers read as RESP.
pub fn say(client: &mut Client, line: &[u8]) -> Reply {
    client.stream().write_all(&[line, b"\r\n"].concat()).unwrap();
    client.read()
}

fn proven_peer(node: &Node) -> Client {
    let mut peer = Client::connect(node.port());
    let challenge = say(&mut peer, GREETING).to_string();
    let proof = |role: &[u8]| {
        let mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap();
        let mac = mac.chain_update([role, GREETING, challenge.as_bytes()].join(&b'\n'));
        hex::encode(mac.finalize().into_bytes())
    };
    assert_eq!(say(&mut peer, format!("+{}", proof(b"dialler")).as_bytes()), proof(b"listener"));
    peer
}
