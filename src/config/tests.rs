use causeway_settings::{AppendFsync, ConflictPolicy};

use super::*;

const CLEAN: &str = "# Größe\nport 7001\nmaxmemory 1gb\nrequirepass \"Pa ß\"\nappendfsync always\n\
                     peer a:1\npeer b:2\nconflict-policy n:* add-wins\nsave 60 1\nsave 9 9\n";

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

#[test]
fn a_file_gives_values_lists_and_the_settings_without_effect() {
    let Config { settings, ignored, .. } = load(CLEAN.as_bytes(), &[], &[]).unwrap();
    assert_eq!((settings.port, settings.maxmemory), (7001, 1 << 30));
    assert_eq!(settings.requirepass.as_deref(), Some("Pa ß"));
    assert_eq!(settings.appendfsync, AppendFsync::Always);
    assert_eq!(settings.peers, ["a:1", "b:2"]);
    assert_eq!(settings.conflict_policies[0].policy, ConflictPolicy::AddWins);
    assert_eq!(ignored, ["save"]);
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
