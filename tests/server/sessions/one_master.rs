//! The clients of a member that is not the lead get what one Redis gives.

use std::collections::BTreeSet;
use std::thread;

use causeway_harness::{Node, Reply, short_or_long};

use super::trio;

const ELEMENTS: usize = 1000;
const SCANS: [&str; 4] = ["SCAN", "HSCAN hash", "SSCAN set", "ZSCAN zset"];

#[test]
fn blocking_and_plain_pops_of_one_member_never_share_a_job() {
    let (group, count) = (trio(&[]), short_or_long(1000, 50_000));
    let node = &group["b"];
    let work = |pop: &'static str| {
        let (mut client, mut jobs) = (node.client(), Vec::new());
        loop {
            let job = match client.call(pop) {
                Reply::Array(mut items) => items.pop().unwrap().to_string(),
                other => other.to_string(),
            };
            match job.as_str() {
                "stop" => return jobs,
                "nil" => drop(client.call("MESH SYNC 60000")),
                _ => jobs.push(job.parse::<usize>().unwrap()),
            }
        }
    };
    let pops = ["BLPOP q 0", "BLMOVE q done LEFT LEFT 0", "LPOP q", "LMOVE q done LEFT LEFT"];
    let mut jobs: Vec<_> = thread::scope(|scope| {
        let workers = pops.map(|pop| scope.spawn(move || work(pop)));
        let mut producer = node.client();
        (0..count).for_each(|job| drop(producer.call(format!("RPUSH q {job}"))));
        producer.pipeline(pops.map(|_| "RPUSH q stop"));
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    jobs.sort_unstable();
    assert!(jobs.iter().copied().eq(0..count), "{} runs of {count} jobs", jobs.len());
}

#[test]
fn a_scan_is_whole_on_one_member_and_refused_by_another_or_after_a_restart() {
    let mut group = trio(&[]);
    let writes = ["SET # 1", "HSET hash # v", "SADD set #", "ZADD zset 0.5 #"];
    let fill = |n| writes.map(|write| write.replace('#', &format!("name{n}")));
    group["a"].client().pipeline((0..ELEMENTS).flat_map(fill));
    group.sync();

    let mut cursors = Vec::new();
    for scan in SCANS {
        // A member of the first release gives bare positions as cursors.
        for start in ["0", "3000000000"] {
            assert_eq!(count_names(&group["b"], scan, start), ELEMENTS, "{scan} {start}");
        }
        let cursor = group["b"].call(format!("{scan} 0")).items()[0].to_string();
        assert!(cursor.len() <= 14, "{cursor} is too long for Lua to print");
        cursors.push(cursor);
    }
    group["b"].restart();
    for name in ["a", "b"] {
        // The check has 14 bits, so one foreign cursor may pass by chance.
        let steps = SCANS.iter().zip(&cursors).map(|(scan, cursor)| format!("{scan} {cursor}"));
        let replies = group[name].client().pipeline(steps);
        let refusals = replies.iter().filter(|it| it.to_string().contains("another member"));
        assert!(refusals.count() >= SCANS.len() - 1, "{replies:?}");
    }
}

fn count_names(node: &Node, scan: &str, start: &str) -> usize {
    let (mut client, mut cursor, mut names) = (node.client(), start.to_owned(), BTreeSet::new());
    loop {
        let reply = client.call(format!("{scan} {cursor} COUNT 100"));
        names.extend(reply.items()[1].sorted().into_iter().filter(|it| it.starts_with("name")));
        cursor = reply.items()[0].to_string();
        if cursor == "0" {
            return names.len();
        }
    }
}
