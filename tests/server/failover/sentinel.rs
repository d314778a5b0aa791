use causeway_harness::{Client, Group, Node, Port, Signal, until};

use super::{NAMES, Site, named_by, roles};
use crate::{CAUSEWAY, IN_MEMORY};

const ADDRESS: &str = "SENTINEL GET-MASTER-ADDR-BY-NAME mymaster";

#[test]
fn every_sentinel_describes_the_same_master_and_its_replicas() {
    let site = Site::start(IN_MEMORY);
    let [primary, second, third] = roles(&site.group, NAMES);
    let port = |name: &str| site.group[name].port().to_string();
    for name in NAMES {
        let mut sentinel = site.sentinel(name);
        assert_eq!(sentinel.call(ADDRESS), format!("[127.0.0.1 {}]", port(primary)));
        assert_eq!(sentinel.call("ROLE"), "[sentinel [mymaster]]");
        assert_eq!(*sentinel.call("HELLO 3").field("mode"), "sentinel");
        let master = sentinel.call("SENTINEL MASTER mymaster");
        assert_eq!(*master.field("port"), port(primary));
        assert_eq!(*master.field("flags"), "master");
        assert_eq!(*master.field("num-other-sentinels"), "2");
        assert_eq!(sentinel.call("SENTINEL MASTERS").items(), [master]);
        let summary = format!("address=127.0.0.1:{},slaves=2,sentinels=3", port(primary));
        assert_eq!(
            sentinel.info("sentinel")["master0"],
            format!("name=mymaster,status=ok,{summary}")
        );

        let mut ports = |request: &str| {
            let listed = sentinel.call(request);
            let mut ports =
                Vec::from_iter(listed.items().iter().map(|it| it.field("port").to_string()));
            ports.sort();
            ports
        };
        let mut replicas = [port(second), port(third)];
        replicas.sort();
        assert_eq!(ports("SENTINEL REPLICAS mymaster"), replicas);
        assert_eq!(ports("SENTINEL SLAVES mymaster"), replicas);
        let others =
            NAMES.iter().filter(|it| **it != name).map(|it| site.sentinel_port(it).to_string());
        assert_eq!(ports("SENTINEL SENTINELS mymaster"), Vec::from_iter(others));
    }
    assert_eq!(site.group[primary].call("ROLE").items()[0], "master");
    let role = format!("[slave 127.0.0.1 {} connected 0]", port(primary));
    assert_eq!(site.group[second].call("ROLE"), role);
    site.group[second].ok("SET still writable");
}

#[test]
fn subscribers_hear_of_each_switch_and_of_nothing_else() {
    let mut site = Site::start(&["--appendonly", "no", "--mesh-timeout", "3000"]);
    let [primary, second, third] = roles(&site.group, NAMES);
    let (mut by_name, mut by_pattern) = (site.sentinel(third), site.sentinel(third));
    assert_eq!(by_name.call("SUBSCRIBE +switch-master"), "[subscribe +switch-master 1]");
    assert_eq!(by_pattern.call("PSUBSCRIBE *"), "[psubscribe * 1]");
    assert_eq!(site.group[third].call("PUBLISH +switch-master forged"), 0);

    let ports = NAMES.map(|name| (name, site.group[name].port()));
    let mut expect_switch = |old: &str, new: &str| {
        let [old, new] = [old, new].map(|name| ports.iter().find(|it| it.0 == name).unwrap().1);
        let text = format!("+switch-master mymaster 127.0.0.1 {old} 127.0.0.1 {new}");
        assert_eq!(by_name.read(), format!("[message {text}]"));
        assert_eq!(by_pattern.read(), format!("[pmessage * {text}]"));
    };
    site.group[primary].signal(Signal::STOP);
    let [next, _] = roles(&site.group, [second, third]);
    expect_switch(primary, next);
    site.group[primary].signal(Signal::CONT);
    expect_switch(next, primary);
    site.group[primary].kill();
    expect_switch(primary, next);

    let replicas = site.sentinel(third).call("SENTINEL REPLICAS mymaster");
    let flags = replicas.items().iter().map(|replica| replica.field("flags").to_string());
    assert_eq!(Vec::from_iter(flags), ["s_down,slave,disconnected", "slave"]);
    assert_eq!(by_name.call("PING"), "[pong ]");
    assert_eq!(by_name.call("UNSUBSCRIBE"), "[unsubscribe +switch-master 0]");
    assert_eq!(by_name.call("PING"), "PONG");
}

#[test]
fn the_sentinel_port_needs_a_login_and_serves_no_data() {
    let (port, mut node) = (Port::reserve(), Node::new(CAUSEWAY, &["--requirepass", "pw"]));
    node.flag("sentinel-port", &port).flag("sentinel-master-name", "cache");
    node.flag("cluster-announce-ip", "db.example").flag("cluster-announce-port", 1234).restart();
    node.ok("ACL SETUSER app on >pw +@all -@admin");
    assert!(node.call("SENTINEL MASTERS").error().contains("unknown command"));

    let mut sentinel = Client::connect(port.number());
    assert!(sentinel.call("SENTINEL MASTERS").error().starts_with("NOAUTH"));
    assert_eq!(sentinel.call("AUTH app pw"), "OK");
    until("the member names itself", || {
        sentinel.call("SENTINEL GET-MASTER-ADDR-BY-NAME cache") == "[db.example 1234]"
    });
    assert!(sentinel.call("SENTINEL FAILOVER cache").error().starts_with("NOPERM"));
    assert_eq!(sentinel.call("AUTH pw"), "OK");
    assert!(sentinel.call("SENTINEL FAILOVER cache").error().starts_with("NOGOODSLAVE"));
    assert_eq!(sentinel.call(ADDRESS), "nil");
    assert_eq!(sentinel.call("SENTINEL MASTER other"), "-ERR No such master with that name");
    for request in ["GET k", "SET k v", "MULTI", "PUBLISH c m", "CONFIG GET port", "SHUTDOWN"] {
        assert!(sentinel.call(request).error().contains("unknown command"), "{request}");
    }
}

#[test]
fn each_site_names_a_primary_of_its_own() {
    let mut group = Group::new(CAUSEWAY, "abc", IN_MEMORY);
    group["c"].flag("site", "far");
    group.restart();
    let [primary, other] = roles(&group, ["a", "b"]);
    assert_eq!(roles(&group, ["c"]), ["c"]);
    // Nobody follows these primaries, so every member shows as a master.
    assert_eq!(group[other].call("ROLE").items()[0], "master");
    group[primary].kill();
    roles(&group, [other]);
    assert_eq!(named_by(&group["c"]), "c");
}
