use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use causeway_harness::{Client, Port, Signal, until};
use rustix::process::{Pid, kill_process};

use super::refusal;
use crate::CAUSEWAY;

struct Cluster(Child);

impl Cluster {
    fn start(home: &Path, first: &Port, flags: &[&str]) -> Self {
        let mut command = Command::new(CAUSEWAY);
        command.args(["cluster", "--port", &first.to_string()]).args(flags).current_dir(home);
        let mut cluster = Self(command.stdout(Stdio::piped()).spawn().unwrap());
        let mut lines = BufReader::new(cluster.0.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().starts_with("The group is up")));
        cluster
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_cluster_replicates_stops_on_ctrl_c_and_starts_again() {
    let (home, ports) = (tempfile::tempdir().unwrap(), Port::reserve_run(3));
    let call = |index: usize, request| Client::connect(ports[index].number()).call(request);
    let all_closed = || ports.iter().all(|port| Client::try_connect(port.number()).is_err());

    let sentinels = Port::reserve_run(3);
    let flags = ["--sentinel-port", &sentinels[0].to_string()];
    let mut cluster = Cluster::start(home.path(), &ports[0], &flags);
    until("the last sentinel knows the others", || {
        Client::connect(sentinels[2].number()).call("SENTINEL SENTINELS mymaster").items().len()
            == 2
    });
    assert_eq!(call(0, "INCR n"), 1);
    until("the write reaches c", || call(2, "GET n") == "1");
    kill_process(Pid::from_child(&cluster.0), Signal::INT).unwrap();
    assert!(cluster.0.wait().unwrap().success());
    assert!(all_closed());

    let cluster = Cluster::start(home.path(), &ports[0], &[]);
    assert_eq!(call(2, "INCR n"), 2);
    until("the write reaches b", || call(1, "GET n") == "2");
    drop(cluster);
    until("no member outlives a killed cluster", all_closed);
}

#[test]
fn a_cluster_that_cannot_start_says_why_once() {
    let ports = Port::reserve_run(3);
    let start = ["cluster", "--port", &ports[0].to_string()];
    let line = refusal(&[&start[..], &["--", "--maxmemory", "lots"]].concat());
    assert_eq!(line, "causeway: --maxmemory: argument must be a memory value");
    let _taken = TcpListener::bind(ports[0].address()).unwrap();
    assert!(refusal(&start).contains(&format!("cannot listen on {}", ports[0].address())));
}
