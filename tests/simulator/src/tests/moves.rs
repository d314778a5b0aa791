//! Slots move between shards, under the faults of seeds and with a crash at each moment.

use crate::cluster::Cluster;
use crate::cluster::plan::{ClusterPlan, ClusterStep};
use crate::plan::{Loss, Step};
use crate::shrink;

const FIRST_SEEDS: u64 = 8;

#[test]
fn the_first_seeds_pass_and_move_keys() {
    let (mut handovers, mut compared_keys) = (0, 0);
    for seed in 0..FIRST_SEEDS {
        let cluster =
            shrink::run_cluster(seed, false).unwrap_or_else(|failure| panic!("{failure}"));
        handovers += cluster.handovers;
        compared_keys += cluster.compared_keys;
    }
    assert!(handovers > 0 && compared_keys > 0, "{handovers} and {compared_keys}");
}

#[test]
fn a_move_ends_with_one_owner_whoever_loses_power_at_whatever_moment() {
    let load = |rounds| ClusterStep::Load { rounds, ms: 10 };
    let mut outcomes = [0, 0];
    for (shard, node) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        for moment in 0.. {
            let mut cluster = Cluster::new(&ClusterPlan::faultless(2), false);
            cluster.found().unwrap();
            let begin = ClusterStep::Move { shard: 0, node: 0, parts: 0b11, target: 1 };
            [load(4), begin, load(2 * moment)]
                .into_iter()
                .try_for_each(|it| cluster.step(it))
                .unwrap();
            let was_over = cluster.handovers > 0;
            let crash = ClusterStep::Within(shard, Step::Stop(node, Loss::Power));
            let outcome = [crash, load(4)].into_iter().try_for_each(|step| cluster.step(step));
            let outcome = outcome.and_then(|()| cluster.recover());
            outcome.unwrap_or_else(|fault| {
                panic!("node {node} of shard {shard}, at {moment}: {fault}")
            });
            outcomes[usize::from(cluster.handovers > 0)] += usize::from(!was_over);
            assert!(moment < 50, "the move does not end");
            if was_over {
                break;
            }
        }
    }
    assert!(outcomes.iter().all(|&count| count > 0), "undone and finished: {outcomes:?}");
}

#[test]
fn a_document_that_is_edited_during_its_move_arrives_whole() {
    let mut cluster = Cluster::new(&ClusterPlan::faultless(2), false);
    cluster.found().unwrap();
    let call = |cluster: &mut Cluster, shard: usize, words: &str| {
        let words = Vec::from_iter(words.split(' ').map(str::as_bytes));
        String::from_utf8(cluster.shards[shard].call(0, &[&words]).unwrap()).unwrap()
    };
    assert_eq!(call(&mut cluster, 0, "JSON.SET doc $ []"), "+OK\r\n");
    cluster.step(ClusterStep::Move { shard: 0, node: 0, parts: 0b1111, target: 1 }).unwrap();
    let mut appended = Vec::new();
    for number in 0..200 {
        let element = format!(r#"{{"n":[{number}]}}"#);
        if call(&mut cluster, 0, &format!("JSON.ARRAPPEND doc $ {element}")).starts_with('*') {
            appended.push(element);
        }
        cluster.wait(10).unwrap();
    }
    cluster.recover().unwrap();
    let arrived = call(&mut cluster, 1, "JSON.GET doc");
    assert!(
        appended.len() > 2 && arrived.contains(&format!("[{}]", appended.join(","))),
        "{arrived}"
    );
}
