use super::*;

fn change(settings: &mut Settings, pairs: &[[&str; 2]]) -> Result<(), String> {
    let pairs: Vec<_> = pairs.iter().map(|pair| pair.map(str::as_bytes)).collect();
    settings.change(&pairs).map_err(|error| error.text().into())
}

fn shown(name: &str, value: &str) -> String {
    let mut settings = Settings::default();
    settings.set(name, value).unwrap();
    settings.matching(|known| known == name).remove(0).1
}

#[test]
fn names_are_unique() {
    let mut names: Vec<_> = Setting::all().flat_map(Setting::names).collect();
    names.sort_unstable();
    assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
}

#[test]
fn every_setting_reads_what_it_shows() {
    let mut settings = Settings::default();
    for setting in Setting::all() {
        let before = setting.get(&settings);
        assert_eq!(setting.set(&mut settings, &before), Ok(()), "{}", setting.name);
        assert_eq!(setting.get(&settings), before);
    }
}

#[test]
fn values_are_shown_as_redis_shows_them() {
    assert_eq!(shown("maxmemory", "1GB"), "1073741824");
    assert_eq!(shown("maxmemory", "2k"), "2000");
    assert_eq!(shown("history-retention", "7200"), "2h");
    assert_eq!(shown("history-retention", "90M"), "90m");
    assert_eq!(shown("history-retention", "off"), "0");
    assert_eq!(shown("appendfsync", "Always"), "always");
    assert_eq!(shown("lua-time-limit", "10"), "10");
    assert_eq!(shown("list-max-ziplist-size", "-1"), "-1");
    assert_eq!(shown("notify-keyspace-events", "KA"), "AK");
    assert_eq!(shown("notify-keyspace-events", "EKlg"), "glKE");
    assert_eq!(shown("peer", "a:1,[::1]:2"), "a:1 [::1]:2");
    assert_eq!(shown("conflict-policy", "'a b*' ADD-WINS\nc lww"), "\"a b*\" add-wins c lww");
    assert_eq!(
        shown("client-output-buffer-limit", "pubsub 1kb 0 0"),
        "normal 0 0 0 slave 268435456 67108864 60 pubsub 1024 0 0"
    );
}

#[test]
fn bad_values_are_refused() {
    for (name, value) in [
        ("port", "65536"),
        ("maxmemory", "-1"),
        ("maxmemory", "99999999999gb"),
        ("history-retention", "5ms"),
        ("history-retention", "-1h"),
        ("peer", "host"),
        ("peer", "::1:7001"),
        ("name", "a b"),
        ("conflict-policy", "k*"),
        ("conflict-policy", "k* newest"),
        ("notify-keyspace-events", "Q"),
        ("site", "a b"),
        ("databases", "17"),
        ("replicaof", "host 6379"),
        ("tls-key-file-pass", "secret"),
        ("maxmemory-clients", "200%"),
        ("save", "60"),
        ("save", "0 1"),
        ("save", "60 -1"),
        ("dbfilename", "../dump.rdb"),
    ] {
        assert!(Settings::default().set(name, value).is_err(), "{name} {value}");
    }
}

#[test]
fn all_that_config_get_lists_can_be_set_back() {
    let mut settings = Settings::default();
    let all = settings.matching_patterns(&[b"*"]);
    for (name, value) in &all {
        assert_eq!(change(&mut settings, &[[name, value]]), Ok(()), "{name}");
    }
    assert!(all.iter().all(|(name, _)| *name != "key-load-delay"));
    assert_eq!(settings.matching_patterns(&[b"KEY-LOAD-DELAY"]), [("key-load-delay", "0".into())]);
}

#[test]
fn a_failed_change_changes_nothing() {
    let mut settings = Settings::default();
    let error = change(&mut settings, &[["maxmemory", "1mb"], ["timeout", "soon"]]).unwrap_err();
    assert!(error.ends_with("'timeout') - argument couldn't be parsed into an integer"));
    assert_eq!(settings, Settings::default());
}

#[test]
fn only_certificates_can_be_redirected_at_run_time() {
    let is_file = |name: &str| ["dir", "file", "socket"].iter().any(|end| name.ends_with(end));
    let files = Setting::all().filter(|row| is_file(row.name) || row.name.ends_with("filename"));
    // Certificates are renewed at run time. Their files are only read, and never shown.
    let is_certificate = |name: &str| name.ends_with("cert-file") || name.ends_with("key-file");
    for setting in files.filter(|row| !is_certificate(row.name)) {
        let error = change(&mut Settings::default(), &[[setting.name, "elsewhere"]]).unwrap_err();
        assert!(error.ends_with("can't set immutable config"), "{error}");
    }
}

#[test]
fn a_mistake_names_the_nearest_setting() {
    assert!(Setting::unknown("MaxMemroy").ends_with("the nearest is 'maxmemory'"));
    assert!(Setting::unknown("rename-command").contains("aclfile"));
}

#[test]
fn snapshots_stay_wanted_when_their_rules_are_taken_away() {
    let mut settings = Settings::default();
    settings.set("appendonly", "no").unwrap();
    for (rules, keeps) in [("", false), ("60 1 5 1000", true), ("", true)] {
        change(&mut settings, &[["save", rules]]).unwrap();
        assert_eq!(settings.matching(|name| name == "save")[0].1, rules);
        assert_eq!(settings.keeps_snapshots(), keeps);
    }
}
