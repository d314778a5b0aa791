use std::io::{Read, Write};
use std::net::TcpStream;

use causeway_harness::{Group, Node, Port, until};
use serde_json::Value;

use super::{causeway, lone, refusal};
use crate::CAUSEWAY;

/// The status code and the body.
fn exchange(port: &Port, request: &str) -> (u16, String) {
    let (mut stream, mut response) = (TcpStream::connect(port.address()).unwrap(), String::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
}

fn get(port: &Port, path: &str) -> (u16, String) {
    exchange(port, &format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n"))
}

#[test]
fn a_node_that_has_yet_to_join_is_alive_and_not_ready() {
    let (http, nobody) = (Port::reserve(), Port::reserve());
    let mut node = Node::new(CAUSEWAY, &["--peer", &nobody.address()]);
    node.flag("http-port", &http).spawn();
    node.wait_listening();
    assert_eq!(get(&http, "/healthz").0, 200);
    assert_eq!(get(&http, "/readyz"), (503, "loading or joining\n".into()));
    assert_eq!(get(&http, "/metrics").0, 200);
    assert_eq!(causeway(&["status", "--port", &node.port().to_string()]).0, 1);
}

#[test]
fn the_http_port_only_reads() {
    let http = Port::reserve();
    let _node = lone(&["--http-port", &http.to_string()]);
    assert_eq!(get(&http, "/readyz?verbose"), (200, "ready\n".into()));
    assert_eq!(get(&http, "/../etc/passwd").0, 404);
    assert_eq!(exchange(&http, "HEAD / HTTP/1.0\r\n\r\n"), (200, String::new()));
    assert_eq!(exchange(&http, "POST / HTTP/1.1\r\n\r\n").0, 405);
    assert_eq!(exchange(&http, "SET k v\r\n\r\n").0, 400);
    assert_eq!(get(&http, &"/".repeat(20_000)).0, 400);
}

#[test]
fn metrics_and_status_show_a_partition_and_its_conflict() {
    let (mut group, http) = (Group::new(CAUSEWAY, "ab", &["--appendonly", "no"]), Port::reserve());
    group["a"].flag("http-port", &http);
    group.restart();
    let has_metric = |line: &str| get(&http, "/metrics").1.lines().any(|known| known == line);
    assert!(has_metric("causeway_mesh_members 2"));
    assert!(has_metric("causeway_peer_connected{peer=\"b\"} 1.0"));

    group.split();
    group["a"].ok("SET k 1");
    group["b"].ok("SET k 2");
    until("the link shows as down", || has_metric("causeway_peer_connected{peer=\"b\"} 0.0"));
    until("b holds stability back", || has_metric("causeway_peer_holds_stability{peer=\"b\"} 1.0"));
    assert!(has_metric("causeway_command_calls_total{command=\"set\"} 1"));
    let status: Value = serde_json::from_str(&get(&http, "/status.json").1).unwrap();
    assert_eq!(status["members"][1]["link"], "paused");
    let (code, table, _) = causeway(&["status", "--port", &group["a"].port().to_string()]);
    let row = table.lines().find(|line| line.starts_with("b ")).unwrap();
    assert!(code == 0 && row.contains(&group["b"].address()) && row.contains("paused"), "{table}");

    group.heal();
    until("the conflict is counted", || has_metric("causeway_conflicts_total 1"));
}

#[test]
fn status_says_why_it_cannot_ask() {
    assert!(refusal(&["status", "--port", &Port::reserve().to_string()]).contains("refused"));
    let node = lone(&["--requirepass", "pw"]);
    let status = ["status", "--port", &node.port().to_string()];
    assert!(refusal(&status).contains("NOAUTH"));
    assert_eq!(causeway(&[&status[..], &["--password", "pw"]].concat()).0, 0);
}
