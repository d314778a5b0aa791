use causeway_store::value::stream::{ConsumerImage, GroupImage, Id, Image, PendingImage};
use proptest::collection::{btree_map, vec};
use proptest::option;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::{Fault, FileReader, FileWriter, Item, Loss};
use crate::fault::Parsed;
use crate::input::Input;
use crate::object::{Field, Object};
use crate::output::{Listpack, Output};
use crate::payload;

const ALLOWANCE_BYTES: u64 = 1 << 20;
const SAMPLE: &[u8] = include_bytes!("../samples/redis-7.4.rdb");

fn read(body: &[u8]) -> Parsed<Object> {
    let mut input = Input::new(body, ALLOWANCE_BYTES);
    Object::read(input.byte()?, &mut input)
}

/// Returns a value of this form, in which `packed` follows `head` as a string.
fn read_packed(head: &[u8], packed: &[u8]) -> Object {
    let mut body = Output(head.to_vec());
    body.string(packed);
    read(&body.0).unwrap()
}

fn ziplist(entries: &[&[u8]]) -> Vec<u8> {
    let body = entries.concat();
    [&(body.len() as u32 + 11).to_le_bytes()[..], &[0; 6], &body, &[0xff]].concat()
}

fn words(text: &str) -> Vec<Vec<u8>> {
    text.split(' ').map(Vec::from).collect()
}

fn field(name: &str, value: &str, deadline_ms: Option<u64>) -> Field {
    Field { name: name.into(), value: value.into(), deadline_ms }
}

fn read_file(bytes: &[u8]) -> Parsed<Vec<Item>> {
    let mut reader = FileReader::new(bytes)?;
    std::iter::from_fn(|| reader.next_item().transpose()).collect()
}

#[test]
fn ziplists_hold_strings_and_every_width_of_integer() {
    let packed = ziplist(&[
        b"\x00\x02ab",
        b"\x04\x40\x01c",
        b"\xfe\x04\0\0\0\x80\0\0\0\x01d",
        b"\x0b\xf1",
        b"\x02\xfd",
        b"\x02\xfe\xff",
        b"\x03\xc0\x00\x80",
        b"\x04\xf0\xff\xff\x7f",
        b"\x05\xd0\0\0\0\x80",
        b"\x06\xe0\0\0\0\0\x01\0\0\0",
    ]);
    let list = Object::List(words("ab c d 0 12 -1 -32768 8388607 -2147483648 4294967296"));
    assert_eq!(read_packed(&[10], &packed), list);
    assert_eq!(read_packed(&[14, 1], &packed), list);
}

#[test]
fn the_forms_of_older_releases_are_read() {
    let pair = ziplist(&[b"\x00\x01a", b"\x03\x031.5"]);
    assert_eq!(read_packed(&[12], &pair), Object::SortedSet(vec![("a".into(), 1.5)]));
    assert_eq!(read_packed(&[13], &pair), Object::Hash(vec![field("a", "1.5", None)]));
    assert_eq!(
        read_packed(&[9], b"\x02\x01a\x02\x03bc...\x01d\x00\x00\xff"),
        Object::Hash(vec![field("a", "bc", None), field("d", "", None)])
    );
    assert_eq!(
        read(b"\x03\x02\x01a\x03-.5\x01b\xfe").unwrap(),
        Object::SortedSet(vec![("a".into(), -0.5), ("b".into(), f64::INFINITY)])
    );
    assert_eq!(
        read(b"\x16\x02\x09\x01a\x01b\x00\x01c\x01d").unwrap(),
        Object::Hash(vec![field("a", "b", Some(9)), field("c", "d", None)])
    );
}

#[test]
fn claimed_lengths_allocate_nothing() {
    let huge = b"\x81\x7f\xff\xff\xff\xff\xff\xff\xff";
    for form in [0, 1, 2, 4, 5, 14, 18, 21] {
        assert!(matches!(read(&[&[form][..], huge].concat()), Err(Fault::Truncated)), "{form}");
    }
    let compressed = [b"\x00\xc3\x02", &huge[..], b"\x00a"].concat();
    assert!(matches!(read(&compressed), Err(Fault::Malformed(_))));
}

#[test]
fn a_field_name_shared_by_many_entries_cannot_fill_memory() {
    let mut node = Listpack::default();
    [1, 0, 1].into_iter().for_each(|number| node.integer(number));
    node.string(&[b'f'; 20_000]);
    node.integer(0);
    (0..2000).flat_map(|seq| [2, 0, seq, 7, 4]).for_each(|number| node.integer(number));
    let mut body = Output(vec![19, 1]);
    body.string(&[0; 16]);
    body.string(&node.finish());
    assert!(matches!(read(&body.0), Err(Fault::TooLarge)));
}

#[test]
fn module_data_is_named_and_passed_over() {
    let id = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    let file = [b"REDIS0009\xfe\x02\x07\x01k", &id[..], b"\x02\x05\x05\x01x\x00\xff", &[0; 8]];
    let module = Item::Module { module: "ReJSON-RL".into(), key: Some((2, "k".into())) };
    assert_eq!(read_file(&file.concat()).unwrap(), [module]);
}

#[test]
fn a_file_for_redis_7_0_reports_lost_field_deadlines() {
    let hash = |deadline_ms| payload::encode(&Object::Hash(vec![field("f", "v", deadline_ms)]));
    let mut writer = FileWriter::new(Vec::new()).unwrap();
    writer.library(b"source").unwrap();
    assert_eq!(writer.key(3, b"h", Some(8), &hash(Some(5))).unwrap(), Some(Loss::FieldDeadlines));
    let key = Item::Key { db: 3, key: "h".into(), deadline_ms: Some(8), payload: hash(None) };
    assert_eq!(
        read_file(&writer.finish().unwrap()).unwrap(),
        [Item::Library("source".into()), key]
    );
}

fn word() -> impl Strategy<Value = Vec<u8>> {
    let integer = (any::<i64>(), 0..64u32).prop_map(|(number, shift)| number >> shift);
    let length_near_a_limit = prop_oneof![60..130usize, 4090..4100usize, 16_370..16_390usize];
    prop_oneof![
        20 => vec(b'a'..b'c', 0..3),
        5 => integer.prop_map(|integer| integer.to_string().into()),
        1 => length_near_a_limit.prop_map(|length| vec![7; length]),
    ]
}

fn stream() -> impl Strategy<Value = Image> {
    let entries = btree_map(any::<(u64, u64)>(), vec([word(), word()], 1..3), 0..12);
    (entries, option::of(0..9u64), option::of(0..3u64)).prop_map(|(entries, read, active_ms)| {
        let entries: Vec<_> = entries
            .into_iter()
            .map(|((ms, seq), pairs)| (Id { ms, seq }, pairs.concat()))
            .collect();
        let last_id = entries.last().map_or(Id::default(), |(id, _)| *id);
        let pending =
            PendingImage { id: last_id, consumer: "c".into(), delivered_ms: 4, deliveries: 2 };
        let group = GroupImage {
            name: "g".into(),
            last_id,
            entries_read: read,
            consumers: vec![ConsumerImage { name: "c".into(), seen_ms: 1, active_ms }],
            pending: vec![pending],
        };
        Image { entries, last_id, max_deleted_id: last_id, entries_added: 99, groups: vec![group] }
    })
}

fn object() -> impl Strategy<Value = Object> {
    let field = (word(), word(), option::of(1..1u64 << 48))
        .prop_map(|(name, value, deadline_ms)| Field { name, value, deadline_ms });
    prop_oneof![
        word().prop_map(Object::String),
        vec(word(), 1..9).prop_map(Object::List),
        vec(word(), 1..9).prop_map(Object::Set),
        vec((word(), -1e9..1e9), 1..9).prop_map(Object::SortedSet),
        vec(field, 1..9).prop_map(Object::Hash),
        stream().prop_map(Object::Stream),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn restore_inverts_dump(object in object()) {
        prop_assert_eq!(payload::decode(&payload::encode(&object), ALLOWANCE_BYTES), Ok(object));
    }

    #[test]
    fn a_changed_payload_fails_its_checksum(object in object(), at: Index, by in 1..=255u8) {
        let mut payload = payload::encode(&object);
        *at.get_mut(&mut payload) ^= by;
        prop_assert!(payload::decode(&payload, ALLOWANCE_BYTES).is_err());
    }
}

/// Changes the payloads of a file from Redis 7.4 at random, and gives them a right checksum.
#[test]
fn what_a_hostile_payload_yields_can_be_dumped_again() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for item in read_file(SAMPLE).unwrap() {
        let Item::Key { payload, .. } = item else { continue };
        for _ in 0..300 {
            let mut body = payload[..payload.len() - 10].to_vec();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..body.len());
                body[at] = [random.u8(..), random.u8(..26), 0x81, 0xff][random.usize(..4)];
            }
            if let Ok(object) = payload::decode(&payload::seal(body, 12), ALLOWANCE_BYTES) {
                assert_eq!(payload::decode(&payload::encode(&object), ALLOWANCE_BYTES), Ok(object));
                accepted += 1;
            }
        }
    }
    assert!(accepted > 100, "only {accepted} payloads got past the parser");
}

#[test]
fn a_file_that_is_cut_or_changed_is_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let (mut changed, at) = (SAMPLE.to_vec(), random.usize("REDIS0012".len()..SAMPLE.len()));
        changed[at] ^= random.u8(1..);
        assert!(read_file(&SAMPLE[..at]).is_err() && read_file(&changed).is_err(), "at {at}");
    }
}
