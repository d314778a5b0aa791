use causeway_settings::{AppendFsync, ConflictPolicy};

use super::*;

const CLEAN: &str = "# Größe\nport 7001\nmaxmemory 1gb\nrequirepass \"Pa ß\"\nappendfsync always\n\
                     peer a:1\npeer b:2\nconflict-policy n:* add-wins\nsave 60 1\nsave 9 9\n\
                     hz 5\n";

fn load(
    bytes: &[u8],
    variables: &[(&str, &str)],
    flags: &[(&str, &str)],
) -> Result<Config, String> {
    let home = tempfile::tempdir().unwrap();
    let path = home.path().join("my.conf");
    std::fs::write(&path, bytes).unwrap();
    std::fs::write(home.path().join("more.conf"), "timeout 5").unwrap();
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
    let flag = |&(name, value): &(_, _)| Directive::flag(Setting::find(name).unwrap(), &[value]);
    Config::load(Some(&path), variables, flags.iter().map(flag).collect())
        .map_err(|error| format!("{error:#}").replace(&format!("{}/", home.path().display()), ""))
}

fn shown(settings: &Settings, name: &str) -> String {
    Setting::find(name).unwrap().get(settings)
}

#[test]
fn a_file_gives_values_lists_and_the_settings_without_effect() {
    let Config { settings, ignored, .. } = load(CLEAN.as_bytes(), &[], &[]).unwrap();
    assert_eq!((settings.port, settings.maxmemory), (7001, 1 << 30));
    assert_eq!(settings.requirepass.as_deref(), Some("Pa ß"));
    assert_eq!(settings.appendfsync, AppendFsync::Always);
    assert_eq!(settings.peers, ["a:1", "b:2"]);
    assert_eq!(settings.conflict_policies[0].policy, ConflictPolicy::AddWins);
    assert_eq!(ignored, ["hz"]);
    assert_eq!(shown(&settings, "save"), "60 1 9 9");
    assert_eq!(load(b"include more.conf", &[], &[]).unwrap().settings.timeout_s, 5);
}

#[test]
fn every_saved_form_reads_as_the_clean_one() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let forms: [Vec<u8>; 9] = [
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace("port ", "\tPORT\t\t").replace("1gb", "1GB  ").into(),
        CLEAN.replace("always", "Always").trim_end().into(),
        [b"# Gr\xf6\xdfe\n", CLEAN.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        marked.into(),
    ];
    let clean = load(CLEAN.as_bytes(), &[], &[]).unwrap().settings;
    for form in forms {
        assert_eq!(load(&form, &[], &[]).unwrap().settings, clean, "{}", form.escape_ascii());
    }
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let variables = [
        ("CAUSEWAY_PORT", "1"),
        ("CAUSEWAY_PEER", "c:3,d:4"),
        ("CAUSEWAY_MESH_EXPECT", "3"),
        ("CAUSEWAY_LONG", "1"),
    ];
    let settings = load(CLEAN.as_bytes(), &variables, &[("port", "2")]).unwrap().settings;
    assert_eq!((settings.port, settings.mesh_expect, settings.maxmemory), (2, 3, 1 << 30));
    assert_eq!(settings.peers, ["c:3", "d:4"]);
}

#[test]
fn a_mistake_names_its_place_and_its_cure() {
    for (text, error) in [
        (
            &b"\nmaxmemroy 1"[..],
            "my.conf:2: unknown setting 'maxmemroy'; the nearest is 'maxmemory'",
        ),
        (b"maxmemory lots", "my.conf:1: maxmemory: argument must be a memory value"),
        (b"port 1 2", "my.conf:1: port takes one value, not 2"),
        (b"port 1 # mine", "my.conf:1: port: a comment needs a line of its own"),
        (b"requirepass=hush", "my.conf:1: write a space, not '=', after 'requirepass'"),
        (b"requirepass \"hush", "my.conf:1: unbalanced quotes"),
        (b"requirepass \xe9", "my.conf:1: not UTF-8; save the file as UTF-8"),
        (b"include my.conf", "my.conf:1: too many includes; is it a loop?"),
    ] {
        assert_eq!(load(text, &[], &[]).unwrap_err(), error);
    }
    assert_eq!(
        load(b"", &[("CAUSEWAY_REQUIREPAS", "hush")], &[]).unwrap_err(),
        "CAUSEWAY_REQUIREPAS is no setting; the nearest is CAUSEWAY_REQUIREPASS"
    );
}

#[test]
fn a_later_bind_line_replaces_and_an_empty_save_line_clears() {
    let text = b"bind * -::*\nsave 1 1\nbind 127.0.0.1\nsave \"\"\nsave 2 2\nsave 3 3";
    let settings = load(text, &[], &[]).unwrap().settings;
    assert_eq!(settings.bind, ["127.0.0.1"]);
    assert_eq!(shown(&settings, "save"), "2 2 3 3");
    let flags = load(text, &[], &[("bind", "::1"), ("bind", "::2")]).unwrap().settings;
    assert_eq!(flags.bind, ["::1", "::2"]);
}

#[test]
fn what_is_kept_without_a_log_depends_on_what_is_said_of_snapshots() {
    for (text, flags, expected) in [
        ("appendonly no\ndbfilename dump.rdb", &[][..], (REDIS_SAVE_RULES, true, 0)),
        ("appendonly no\ndbfilename dump.rdb", &[("save", "")], ("", true, 0)),
        ("appendonly no\ndbfilename dump.rdb", &[("appendonly", "yes")], ("", true, 0)),
        ("appendonly no\nsave 5 5", &[], ("5 5", true, 0)),
        ("appendonly no", &[], ("", false, 1)),
        ("", &[("appendonly", "no")], ("", false, 0)),
    ] {
        let Config { settings, warnings, .. } = load(text.as_bytes(), &[], flags).unwrap();
        let found = (&*shown(&settings, "save"), settings.keeps_snapshots(), warnings.len());
        assert_eq!(found, expected, "{text} {flags:?}");
    }
}

#[test]
fn includes_take_patterns_and_files_are_found_in_dir() {
    let home = tempfile::Builder::new().prefix("[odd]").tempdir().unwrap();
    let write = |name: &str, text: &str| {
        let path = home.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    };
    let data = home.path().join("data");
    let includes = "include *.conf\ninclude none/*\ninclude */[0-9]*.inc\ninclude in-dir";
    write("main.conf", &format!("dir {}\naclfile users.acl\n{includes}", data.display()));
    write("b.conf", "peer b:1");
    write("a.conf", "peer a:1");
    write(".hidden.conf", "nonsense");
    (100..200).for_each(|n| write(&format!("many/{n}.inc"), &format!("timeout {n}")));
    write("data/in-dir", "maxclients 7");
    write("data/users.acl", "");

    let config = Config::load(Some(&home.path().join("main.conf")), [].into_iter(), Vec::new());
    let settings = config.unwrap().settings;
    assert_eq!(settings.peers, ["a:1", "b:1"]);
    assert_eq!((settings.timeout_s, settings.maxclients), (199, 7));
    assert_eq!(settings.aclfile, Some(data.join("users.acl")));
}
