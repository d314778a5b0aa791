//! Files that no server in the tests can write: KeyDB's, and those of releases after Redis 8.2.

use causeway_store::value::stream::{ConsumerImage, GroupImage, Id, Image, PendingImage};

use super::{FileReader, Item};
use crate::object::{Field, Object};
use crate::output::{Listpack, Output};
use crate::payload;

const MODULE_ID: &[u8] = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";

fn read(header: &str, records: &[&[u8]]) -> Result<Vec<Item>, String> {
    let file = [header.as_bytes(), &records.concat(), b"\xff", &[0; 8]].concat();
    let mut reader = FileReader::new(&file[..]).unwrap();
    let items = std::iter::from_fn(|| reader.next_item().transpose());
    let items = items.filter(|item| !matches!(item, Ok(Item::Property { .. })));
    items.collect::<Result<_, _>>().map_err(|fault| fault.to_string())
}

fn property(name: &str, value: &str) -> Vec<u8> {
    let mut output = Output(vec![0xfa]);
    output.string(name.as_bytes());
    output.string(value.as_bytes());
    output.0
}

fn hash(fields: &[(&str, &str, Option<u64>)]) -> Object {
    let field = |&(name, value, deadline_ms): &(&str, &str, _)| Field {
        name: name.into(),
        value: value.into(),
        deadline_ms,
    };
    Object::Hash(fields.iter().map(field).collect())
}

fn contents(item: &Item) -> (&[u8], Option<u64>, Object) {
    let Item::Key { key, deadline_ms, payload, .. } = item else { panic!("{item:?} is no key") };
    (key, *deadline_ms, payload::decode(payload, 1 << 20).unwrap())
}

#[test]
fn keydb_keeps_the_deadlines_of_keys_and_of_hash_fields() {
    let stamp = property("mvcc-tstamp", "1");
    let member = [property("keydb-subexpire-key", "f"), property("keydb-subexpire-when", "77")];
    let member = member.concat();
    let records: [&[u8]; 9] = [
        b"\xfc\x09\0\0\0\0\0\0\0",
        &stamp,
        b"\x04\x01h\x02\x01f\x011\x01g\x012",
        &member,
        &stamp,
        b"\x40\x03job\x01s\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01\x01k\x00",
        &stamp,
        b"\x02\x01s\x01\x01f",
        &member,
    ];
    let items = read("REDIS0009", &records).unwrap();
    let [timed, job, part, set] = &items[..] else { panic!("{items:?}") };
    assert_eq!(
        contents(timed),
        (&b"h"[..], Some(9), hash(&[("f", "1", Some(77)), ("g", "2", None)]))
    );
    assert_eq!(*job, Item::Foreign { db: 0, key: "job".into(), kind: "a cron job of KeyDB" });
    assert_eq!(*part, Item::Part { db: 0, key: "s".into(), part: "the TTLs of members" });
    assert_eq!(contents(set), (&b"s"[..], None, Object::Set(vec!["f".into()])));
}

#[test]
fn one_form_means_two_things_to_valkey_and_redis() {
    let value = [b"\x02\x01a\x01b", &9i64.to_le_bytes()[..], b"\x01c\x01d", &[0xff; 8]].concat();
    let expected = hash(&[("a", "b", Some(9)), ("c", "d", None)]);
    let items = read("VALKEY080", &[b"\x16\x01h", &value]).unwrap();
    assert_eq!(contents(&items[0]).2, expected);

    let decode = |body: &[u8], version| {
        payload::decode(&payload::seal([b"\x16", body].concat(), version), 1 << 20)
    };
    assert_eq!(decode(&value, 80), Ok(expected.clone()));
    assert_eq!(decode(b"\x02\x09\x01a\x01b\x00\x01c\x01d", 12), Ok(expected));
}

#[test]
fn hashes_take_their_names_from_a_template() {
    let mut values = Listpack::default();
    [5, 1, 2].into_iter().for_each(|number| values.integer(number));
    let mut packed = Output(b"\x1e\x01p".into());
    packed.string(&values.finish());
    let template = b"\xf2\x05\x02\x01a\x01b";
    let items = read("REDIS0015", &[template, &packed.0, b"\x20\x01q\x05\x011\x012"]).unwrap();
    let expected = hash(&[("a", "1", None), ("b", "2", None)]);
    assert_eq!(Vec::from_iter(items.iter().map(|it| contents(it).2)), [expected.clone(), expected]);
    assert!(read("REDIS0015", &[&packed.0]).unwrap_err().contains("template"));
}

#[test]
fn a_released_entry_stays_pending() {
    let id = Id { ms: 1, seq: 2 };
    let records: [&[u8]; 7] = [
        b"\x1b\x01s\x00\x00\x01\x02\x00\x00\x00\x00\x01",
        b"\x01\x01g\x01\x02\x01\x01",
        &id.to_bytes(),
        b"\0\0\0\0\0\0\0\0\x03\x00\x01",
        &id.to_bytes(),
        b"\x05\x05\x01\x01p\x01\x01m\x01\x02",
        b"\x01\x00",
    ];
    let items = read("REDIS0014", &records).unwrap();
    assert!(matches!(items[0], Item::Part { part, .. } if part.contains("IDMP")), "{items:?}");
    let group = GroupImage {
        name: "g".into(),
        last_id: id,
        entries_read: Some(1),
        consumers: vec![ConsumerImage { name: Vec::new(), seen_ms: 0, active_ms: None }],
        pending: vec![PendingImage { id, consumer: Vec::new(), delivered_ms: 0, deliveries: 3 }],
    };
    let image = Image { last_id: id, entries_added: 1, groups: vec![group], ..Image::default() };
    assert_eq!(contents(&items[1]).2, Object::Stream(image));
}

#[test]
fn what_has_no_counterpart_is_named_and_passed_over() {
    let records: [&[u8]; 4] = [
        b"\x1c\x01a\x02\x01\x07\x00\x00\x01x\x09\x01\0\0\0\0\0\0\0\0",
        b"\xf3\x01name\x02\x05\x00\x00\x01k\x01v",
        &[b"\xf7", MODULE_ID, b"\x02\x02\x02\x00\x00"].concat(),
        &[b"\xf7", MODULE_ID, b"\x02\x02\x02\x01\x00"].concat(),
    ];
    let items = read("REDIS0014", &records).unwrap();
    let [array, part, text, module] = &items[..] else { panic!("{items:?}") };
    assert_eq!(*array, Item::Foreign { db: 0, key: "a".into(), kind: "an array" });
    assert_eq!(*part, Item::Part { db: 0, key: "k".into(), part: "the metadata of modules" });
    assert_eq!(contents(text).2, Object::String("v".into()));
    assert_eq!(*module, Item::Module { module: "ReJSON-RL".into(), key: None });
}

#[test]
fn a_later_version_is_read_until_its_content_is_unknown() {
    let text = b"\x00\x01k\x01v";
    for header in ["REDIS0099", "VALKEY099"] {
        assert_eq!(contents(&read(header, &[text]).unwrap()[0]).2, Object::String("v".into()));
    }
    for (header, record, message) in [
        ("REDIS0017", &b"\x22\x01s"[..], "the type 34 of key \"s\" in database 0"),
        ("VALKEY081", b"\x17\x01s", "the type 23 of key \"s\" in database 0"),
        ("VALKEY081", b"\xf2", "the marker 242, in Valkey's RDB version 81"),
        ("VALKEY080", b"\xf3", "slots were moving"),
    ] {
        let error = read(header, &[text, record]).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
    let error = payload::decode(&payload::seal(vec![34], 17), 0).unwrap_err();
    assert_eq!(error.text(), "ERR Bad data format: unknown value type 34 in RDB version 17");
}
