//! No frame and no record may panic a node, at any point of its life.

use std::sync::LazyLock;

use bytes::Bytes;
use causeway_trcb::{
    Application, Config, Corrupt, Input, LinkId, Node, OriginId, Request, Setting, Vector,
};
use proptest::prelude::*;

use crate::world::World;

/// Takes anything, so that only the node's own checks stand between the bytes and a panic.
struct Indifferent;

impl Application for Indifferent {
    fn accepts(&self, _: &[u8], _: bool) -> bool {
        true
    }
    fn is_empty(&self) -> bool {
        true
    }
    fn settle(&mut self) {}
    fn stabilize(&mut self, _: &Vector) -> bool {
        false
    }
    fn begin_snapshot(&mut self) -> bool {
        true
    }
    fn snapshot_chunk(&mut self) -> Option<Vec<u8>> {
        None
    }
    fn abort_snapshot(&mut self) {}
    fn begin_load(&mut self) {}
    fn load_chunk(&mut self, _: &[u8]) -> Result<(), Corrupt> {
        Ok(())
    }
    fn finish_load(&mut self) {}
    fn abort_load(&mut self) {}
}

/// Where to change bytes, and to what.
type Damage = Vec<(prop::sample::Index, Vec<u8>)>;

fn any_damage() -> impl Strategy<Value = Damage> {
    let huge = [vec![0xff; 9], vec![1]].concat();
    let bytes = prop_oneof![prop::collection::vec(any::<u8>(), 0..3), Just(vec![0]), Just(huge)];
    prop::collection::vec((any::<prop::sample::Index>(), bytes), 1..3)
}

fn damaged(bytes: &[u8], damage: &Damage) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (at, new) in damage {
        let at = at.index(bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + 1), new.iter().copied());
    }
    bytes
}

fn node(name: &str, peers: &[&str]) -> Node {
    let (name, has_peers) = (name.to_owned(), !peers.is_empty());
    let origin = OriginId(name.as_bytes()[0].into());
    let config = Config { address: name.clone(), name, has_peers, ..Config::default() };
    let mut node = Node::new(config, origin);
    let addresses = peers.iter().map(|&peer| peer.to_owned()).collect();
    node.configure(Setting::Seeds { addresses, is_complete: true });
    node
}

/// Two nodes meet, transfer the state, vote, write and part. Frame number `victim` is damaged.
/// Returns the number of frames.
fn converse(victim: usize, damage: &Damage) -> usize {
    let mut nodes = [node("a", &[]), node("b", &["a"])];
    nodes.iter_mut().for_each(|node| node.start(0, &mut Indifferent).unwrap());
    let (mut links, mut count): (Vec<[LinkId; 2]>, _) = (Vec::new(), 0);
    for (step, at) in (0..100).zip([0, 1].into_iter().cycle()) {
        nodes[at].advance(step * 10, &mut Indifferent, &mut |_, _| {});
        if step % 7 == 6 && nodes[at].view().phase() == causeway_trcb::Phase::Member {
            let time = nodes[at].next_time(step * 10, causeway_trcb::Class::Write);
            nodes[at].broadcast(time, b"data");
        }
        if step == 61 {
            let _ = nodes[at].request(Request::Leave, &mut Indifferent);
        }
        while let Some((link, _)) = nodes[at].poll_dial() {
            let mut ends = [nodes[1 - at].accept_link(); 2];
            ends[at] = link;
            links.push(ends);
        }
        links.retain(|ends| {
            let mut frames = Vec::new();
            let is_open = nodes[at].poll_transmit(ends[at], 1000, &mut frames, &mut Indifferent);
            for frame in frames {
                let frame = if count == victim { damaged(&frame, damage).into() } else { frame };
                nodes[1 - at].handle(Input::Frame(ends[1 - at], frame), &mut Indifferent);
                count += 1;
            }
            if !is_open {
                (0..2).for_each(|end| {
                    nodes[end].handle(Input::LinkDown(ends[end]), &mut Indifferent)
                });
            }
            is_open
        });
        nodes[at].view().status();
    }
    count
}

static FRAMES: LazyLock<usize> = LazyLock::new(|| converse(usize::MAX, &Vec::new()));

/// The log of a member that joined, voted, restarted and returned.
static LOG: LazyLock<Vec<Bytes>> = LazyLock::new(|| {
    let mut world = World::group(1, 2, true);
    world.write_many(1, 2);
    world.kill(1);
    world.run(100);
    world.node(0).forget("b", false).unwrap();
    world.run(1000);
    world.start(1);
    world.converge(&[0, 1]);
    world.hosts[1].disk.log.clone()
});

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_frame_panics_a_node(victim in 0..*FRAMES, damage in any_damage()) {
        prop_assert!(converse(victim, &damage) > victim);
    }

    #[test]
    fn no_record_panics_a_node(victim in 0..LOG.len(), damage in any_damage()) {
        let mut node = node("b", &[]);
        let replayed = LOG.iter().enumerate().take_while(|&(at, record)| {
            let record = if at == victim { damaged(record, &damage) } else { record.to_vec() };
            node.replay(&record, &mut Indifferent, &mut |_, _| {}).is_ok()
        });
        prop_assert!(replayed.count() >= victim);
        if node.start(0, &mut Indifferent).is_ok() {
            node.advance(10, &mut Indifferent, &mut |_, _| {});
            node.view().status();
        }
    }
}
