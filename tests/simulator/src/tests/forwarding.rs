//! Scripts that the lead runs for other members.

use crate::plan::{Plan, Step};
use crate::world::World;

const MEMBERS: usize = 3;
const APPEND: &[u8] = b"redis.call('RPUSH', KEYS[1], ARGV[1])";

#[test]
fn a_forwarded_script_runs_at_most_once_whenever_the_lead_is_cut_off() {
    for cut_after in [0, 1, 4, 11] {
        let mut world = World::new(&Plan::faultless(MEMBERS));
        world.found().unwrap();
        for node in 0..MEMBERS {
            let settings = "CONFIG SET coordinate-mode failover coordinate-keys runs";
            assert_eq!(call(&mut world, node, settings), "+OK\r\n");
        }
        world.wait(1000).unwrap();

        for run in 0..20 {
            let name = format!("<{run}>");
            world.call(2, &[&[b"EVAL", APPEND, b"1", b"runs", name.as_bytes()]]).unwrap();
            world.wait(if run == cut_after { run } else { 500 }).unwrap();
            if run == cut_after {
                world.step(Step::Partition { mask: 1, is_mutual: true }).unwrap();
            }
        }
        world.wait(10_000).unwrap();
        world.call(2, &[&[b"EVAL", APPEND, b"1", b"runs", b"<last>"]]).unwrap();
        world.wait(500).unwrap();
        world.recover().unwrap();

        let runs = call(&mut world, 1, "LRANGE runs 0 -1");
        for run in 0..20 {
            let allowed = usize::from(run < cut_after)..=1;
            assert!(allowed.contains(&runs.matches(&format!("<{run}>")).count()), "{run}: {runs}");
        }
        assert_eq!(runs.matches("<last>").count(), 1);
    }
}

fn call(world: &mut World, node: usize, request: &str) -> String {
    let words: Vec<_> = request.split(' ').map(str::as_bytes).collect();
    String::from_utf8(world.call(node, &[&words]).unwrap()).unwrap()
}
