use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use causeway_harness::{Client, Node, PATIENCE};
use causeway_settings::{Setting, Traits};

use super::{causeway, lone, refusal};
use crate::CAUSEWAY;

#[test]
fn a_taken_port_is_one_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let start = format!("causeway: cannot listen on 127.0.0.1:{port}: Address already in use");
    assert!(refusal(&["--port", &port]).starts_with(&start));
}

#[test]
fn a_bad_flag_is_one_line() {
    for (arguments, expected) in [
        (&["--prot", "1"][..], "unknown setting 'prot'; the nearest is 'port'"),
        (&["--port", "many"], "--port: argument couldn't be parsed into an integer"),
        (&["--port"], "a value is required for '--port <VALUE>'"),
        (&["--peer", "somewhere"], "--peer: 'somewhere' must be HOST:PORT"),
        (&["--port", "0"], "nothing to listen on"),
        (&["missing.conf"], "cannot read missing.conf"),
        (&["clustre"], "none of: cluster, "),
        (&["cluster", "--node", "3"], "'--nodes'"),
    ] {
        let line = refusal(arguments);
        assert!(line.contains(expected), "{arguments:?}: {line}");
    }
}

#[test]
fn checking_the_settings_shows_them_without_secrets() {
    let flags = ["--bind", "::1 -::2", "--requirepass", "-hush", "--hz", "5", "--check-config"];
    let expected = "bind ::1 -::2\nrequirepass (secret)\n# without effect: hz\n";
    assert_eq!(causeway(&flags), (0, expected.into(), String::new()));
}

#[test]
fn flags_are_read_as_redis_reads_them() {
    let flags = ["--save", "1", "1", "--save", "--maxmemory '1kb'", "--save 9 9", "--check-config"];
    assert_eq!(causeway(&flags).1, "save 9 9\nmaxmemory 1024\n");
}

#[test]
fn checking_the_settings_reads_users_and_certificates() {
    let home = tempfile::tempdir().unwrap();
    std::fs::write(home.path().join("users.acl"), "user ann on\nuser bob +nosuch\n").unwrap();
    let dir = home.path().to_str().unwrap();
    for (flags, expected) in [
        (&["--user", "ann +nosuch"][..], "user 'ann': Unknown command"),
        (&["--dir", dir, "--aclfile", "users.acl"], "line 2: user 'bob'"),
        (&["--tls-port", "1", "--tls-cert-file", "c", "--tls-key-file", "k"], "cannot read c"),
    ] {
        let line = refusal(&[flags, &["--check-config"]].concat());
        assert!(line.contains(expected), "{line}");
    }
    let open = ["--requirepass", "hush", "--user", "default on nopass", "--check-config"];
    assert!(causeway(&open).1.contains("# warning: requirepass has no effect"));
}

#[test]
fn the_advice_for_rename_command_takes_only_those_commands_away() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("redis.conf");
    for (start, password) in [("", None), ("requirepass hush\n", Some("hush"))] {
        let renames = "rename-command FLUSHALL \"\"\nrename-command KEYS other\n";
        std::fs::write(&file, format!("{renames}{start}")).unwrap();
        let advice = refusal(&[file.to_str().unwrap()]);
        assert!(!advice.contains("hush"));
        let rule = advice.split('\'').nth(1).unwrap().replace("PASSWORD", "hush");
        std::fs::write(&file, format!("{rule}\n{start}")).unwrap();

        let mut node = Node::new(CAUSEWAY, &["--appendonly", "no"]);
        node.program.push(file.clone().into());
        node.password = password.map(String::from);
        node.restart();
        node.ok("SET k v");
        assert_eq!(node.call("PUBLISH channel text"), 0);
        assert!(node.call("FLUSHALL").error().starts_with("NOPERM"));
        assert!(node.call("KEYS *").error().starts_with("NOPERM"));
        assert_eq!(Client::connect(node.port()).call("GET k").is_error(), password.is_some());
    }
}

#[test]
fn a_supervisor_hears_ready_only_after_loading() {
    let home = tempfile::tempdir().unwrap();
    let path = home.path().join("notify");
    let supervisor = UnixDatagram::bind(&path).unwrap();
    supervisor.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut text = [0; 64];
        let length = supervisor.recv(&mut text).unwrap();
        String::from_utf8_lossy(&text[..length]).into_owned()
    };
    let mut node = Node::start(CAUSEWAY, &[]);
    node.client().pipeline((0..5000).map(|n| format!("SET {n} v")));
    node.environment.push(("NOTIFY_SOCKET".into(), path.display().to_string()));
    node.spawn();
    assert_eq!(hear(), "READY=1");
    assert_eq!(node.call("DBSIZE"), 5000);
    node.terminate();
    assert_eq!(hear(), "STOPPING=1");

    std::fs::write(node.dir().join("causeway.snapshot"), "damaged").unwrap();
    node.spawn();
    assert!(!node.wait_exit().success());
    assert_eq!(hear(), "STOPPING=1");
}

#[test]
fn a_file_is_read_warned_about_and_rewritten() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("redis.conf");
    std::fs::write(&file, "# mine\nmaxmemory 1gb\ndaemonize yes\nsave 60 1\ntimeout 99\n").unwrap();
    let mut node = Node::new(CAUSEWAY, &["--appendonly", "no"]);
    node.program.push(file.clone().into());
    node.environment.push(("CAUSEWAY_MAXCLIENTS".into(), "77".into()));
    node.restart();
    assert_eq!(node.call("CONFIG GET maxmemory").items()[1], "1073741824");
    assert_eq!(node.call("CONFIG GET maxclients").items()[1], "77");
    node.wait_for_log("these settings have no effect here: daemonize\n");

    node.ok(["CONFIG", "SET", "maxmemory", "2gb", "conflict-policy", "'a b' add-wins"]);
    node.ok("CONFIG REWRITE");
    let kept = "# mine\ndaemonize yes\nsave 60 1\ntimeout 99\n";
    let added = "conflict-policy \"a b\" add-wins\nmaxmemory 2147483648\n";
    assert_eq!(std::fs::read_to_string(&file).unwrap(), format!("{kept}{added}"));
}

#[test]
fn users_from_the_file_and_from_commands_survive_a_rewrite() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("redis.conf");
    std::fs::write(&file, "user ann on >one ~* +@all\n").unwrap();
    let mut node = Node::new(CAUSEWAY, &["--appendonly", "no"]);
    node.program.push(file.into());
    node.restart();
    node.ok(["ACL", "SETUSER", "bob", "on", ">two", "+get", "(+set ~bob:*)"]);
    node.ok("CONFIG REWRITE");
    let users = node.call("ACL LIST");
    node.restart();
    assert_eq!(node.call("ACL LIST"), users);
    node.ok("AUTH ann one");
    node.ok("AUTH bob two");
}

#[test]
fn signals_and_shutdown_end_the_process_cleanly() {
    let mut node = Node::start(CAUSEWAY, &[]);
    node.ok("SET k 1");
    assert!(node.terminate().success());
    node.restart();
    assert_eq!(node.call("INCR k"), 2);
    assert!(node.try_call("SHUTDOWN").is_err(), "SHUTDOWN has no reply");
    assert!(node.wait_exit().success());
    node.restart();
    assert_eq!(node.call("GET k"), "2");
}

#[test]
fn logs_can_be_json_and_hold_no_secret() {
    let secrets = ["--requirepass", "hush-1", "--mesh-secret", "hush-2"];
    let mut node = lone(&[&secrets[..], &["--log-format", "json", "--loglevel", "debug"]].concat());
    node.call("AUTH hush-3");
    assert!(!node.call("INFO everything").to_string().contains("hush"));
    node.terminate();
    let parse = |line| serde_json::from_str::<serde_json::Value>(line).unwrap();
    let log = node.log();
    let events: Vec<_> = log.lines().map(parse).collect();
    assert_eq!(events.last().unwrap()["message"], "stopped");
    assert!(!log.contains("hush"));
}

/// `BLESS=1` writes the tables anew.
#[test]
fn the_manual_lists_every_setting() {
    let (ignored, effective): (Vec<_>, Vec<_>) = Setting::all()
        .filter(|it| !it.is(Traits::REFUSED))
        .partition(|setting| setting.is(Traits::IGNORED));
    let mut tables = "| Setting | Default | CONFIG SET | Meaning |\n|---|---|---|---|\n".to_owned();
    for setting in effective {
        let Setting { name, default, help, .. } = setting;
        let default = if default.is_empty() { String::new() } else { format!("`{default}`") };
        let live = if setting.is(Traits::FIXED) { "" } else { "yes" };
        tables += &format!("| `{name}` | {default} | {live} | {help} |\n");
    }
    let ignored: Vec<_> = ignored.iter().map(|setting| format!("`{}`", setting.name)).collect();
    tables += &format!("\nAccepted without effect: {}.\n", ignored.join(", "));

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md");
    let page = std::fs::read_to_string(path).unwrap();
    let expected = format!("{}{tables}", &page[..page.find("| Setting | Default |").unwrap()]);
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(path, &expected).unwrap();
    }
    let is_current = std::fs::read_to_string(path).unwrap() == expected;
    assert!(is_current, "docs/configuration.md is stale; run this test with BLESS=1");
}
