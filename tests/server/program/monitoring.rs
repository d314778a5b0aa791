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
    for probe in ["/readyz", "/caught-up", "/primary"] {
        assert_eq!(get(&http, probe), (503, "loading or joining\n".into()));
    }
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

/// Starts a, b and c, each with an HTTP port, and waits until all have caught up.
fn with_http(flags: &[&str], prepare: impl FnOnce(&mut Group)) -> (Group, [Port; 3]) {
    let (mut group, http) = (Group::new(CAUSEWAY, "abc", flags), [(); 3].map(|()| Port::reserve()));
    for (name, port) in ["a", "b", "c"].into_iter().zip(&http) {
        group[name].flag("http-port", port);
    }
    prepare(&mut group);
    group.restart();
    until("all have caught up", || http.iter().all(|port| get(port, "/caught-up").0 == 200));
    (group, http)
}

#[test]
fn a_member_that_returns_passes_the_probe_only_once_it_has_the_deletes_that_it_missed() {
    let (mut group, [a, b, c]) = with_http(&[], |_| {});
    until("a is the primary", || [&a, &b, &c].map(|it| get(it, "/primary").0) == [200, 503, 503]);
    group["a"].ok("SET k v");
    group.assert_converged();
    group["a"].kill();
    until("another takes over", || [&b, &c].iter().any(|it| get(it, "/primary").0 == 200));
    assert_eq!(group["b"].call("DEL k"), 1);
    group.sync();

    // The peers keep the member waiting, so that its state can be seen.
    ["b", "c"].into_iter().for_each(|name| group[name].ok("MESH PAUSE a"));
    group["a"].flag("mesh-timeout", 600_000).restart();
    assert_eq!(group["a"].call("GET k"), "v");
    assert_eq!(get(&a, "/readyz").0, 200);
    for probe in ["/caught-up", "/primary"] {
        assert_eq!(get(&a, probe), (503, "catching up\n".into()));
    }
    assert!(get(&a, "/metrics").1.contains("\ncauseway_caught_up 0\n"));
    ["b", "c"].into_iter().for_each(|name| group[name].ok("MESH RESUME a"));
    until("a has caught up", || get(&a, "/caught-up").0 == 200);
    assert_eq!(group["a"].call("EXISTS k"), 0);
    assert_eq!(get(&a, "/primary"), (503, "not the primary\n".into()));
}

#[test]
fn a_member_that_is_cut_off_or_starts_without_its_peers_passes_the_probes() {
    let (mut group, [_, _, c]) = with_http(&["--mesh-timeout", "1500"], |_| {});
    group["c"].ok("MESH PAUSE");
    until("c is the primary of its side", || get(&c, "/primary").0 == 200);
    ["a", "b"].into_iter().for_each(|name| group[name].kill());
    group["c"].restart();
    until("c gives up on its peers", || get(&c, "/primary").0 == 200);
}

#[test]
fn status_shows_sites_primaries_and_settings_that_differ() {
    let (mut group, [http, ..]) = with_http(&["--appendonly", "no"], |group| {
        group["a"].flag("site", "east");
        group["b"].flag("site", "east").flag("coordinate-keys", "schedule retry");
        group["c"].flag("site", "west").flag("sentinel-master-name", "west");
    });
    let await_lines = |node: &Node, start: &str, from: &str, expected: &[&str]| {
        until(&format!("MESH STATUS shows {expected:?}"), || {
            let lines = node.call("MESH STATUS").sorted();
            let lines = lines.iter().filter(|line| line.starts_with(start));
            lines.filter_map(|line| Some(&line[line.find(from)?..])).eq(expected.iter().copied())
        });
    };
    let places = [
        "site=east primary=yes caught_up=yes",
        "site=east primary=no caught_up=yes",
        "site=west primary=yes caught_up=yes",
    ];
    group.nodes().for_each(|node| await_lines(node, "member=", "site=", &places));
    let differs = |node: &Node, lines: &[&str]| await_lines(node, "differs=", "differs=", lines);
    let keys = [
        r#"differs=coordinate-keys on=a,c value="""#,
        r#"differs=coordinate-keys on=b value="schedule retry""#,
    ];
    group.nodes().for_each(|node| differs(node, &keys));
    let status: Value = serde_json::from_str(&get(&http, "/status.json").1).unwrap();
    assert_eq!(status["disagreements"][0]["values"]["schedule retry"][0], "b");
    assert_eq!(status["placements"][2]["site"], "west");

    // Long values are abbreviated, and still compared to their last byte.
    let long = |end| "x".repeat(5000) + end;
    group["c"].ok(["MESH", "CONFIG", "SET", "coordinate-keys", &long("1"), "timeout", "900"]);
    group.sync();
    differs(&group["a"], &[]);
    group["b"].ok(["CONFIG", "SET", "coordinate-keys", &long("2")]);
    until("it counts", || get(&http, "/metrics").1.contains("\ncauseway_settings_differing 1\n"));

    group["b"].kill();
    group["c"].ok("CONFIG SET timeout 800");
    let timeouts = [
        "differs=timeout on=a value=900",
        "differs=timeout on=c value=800",
        "differs=timeout set_by=group value=900",
    ];
    differs(&group["a"], &timeouts);
}

#[test]
fn status_says_why_it_cannot_ask() {
    assert!(refusal(&["status", "--port", &Port::reserve().to_string()]).contains("refused"));
    let node = lone(&["--requirepass", "pw"]);
    let status = ["status", "--port", &node.port().to_string()];
    assert!(refusal(&status).contains("NOAUTH"));
    assert_eq!(causeway(&[&status[..], &["--password", "pw"]].concat()).0, 0);
}
