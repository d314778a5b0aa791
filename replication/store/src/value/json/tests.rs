use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::value::list::{End, position};

fn compact(input: &str) -> String {
    match Json::parse(input, 4) {
        Ok(json) => String::from_utf8(json.text).unwrap(),
        Err(malformed) => malformed.to_string(),
    }
}

fn document(text: &str) -> Document {
    Document::from_content(&Document::content(7, text.as_bytes())).unwrap()
}

fn nodes(document: &Document) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut nodes = Vec::new();
    document.for_each_node(&mut |cell, it| nodes.push((cell.name.to_vec(), it.to_vec())));
    nodes
}

fn set(document: &mut Document, name: &[u8], rank: u64, label: Label, text: &str) {
    let content = Content { rank, label, text: text.as_bytes() }.to_bytes();
    document.set_cell(Cell::new(Space::Node, name), &content);
}

fn pushed(time: u64) -> Step {
    Step::element(position::pushed(End::Right, None, position::Label { time, origin: 1, index: 0 }))
}

#[test]
fn each_value_has_one_compact_spelling() {
    assert_eq!(compact(" { \"a\" : 1, \"b\":[ ], \"a\": {\"c\":2} } "), r#"{"a":{"c":2},"b":[]}"#);
    assert_eq!(compact(r#""\u0041\/\u000a\u0001\ud83d\ude00""#), r#""A/\n\u0001😀""#);
    assert_eq!(
        compact("[-0,1.50,1E2,1e16,0.000001,18446744073709551615,18446744073709551616]"),
        "[-0.0,1.5,100.0,1e16,1e-6,18446744073709551615,1.8446744073709552e19]"
    );
}

#[test]
fn a_refusal_says_why_and_where() {
    assert_eq!(compact("[1,\n2,]"), "trailing comma at line 2 column 3");
    assert_eq!(compact("{} x"), "trailing characters at line 1 column 4");
    assert_eq!(compact("[[[[[]]]]]"), "recursion limit exceeded at line 1 column 5");
    assert_eq!(compact("1e999"), "number out of range at line 1 column 5");
}

/// These bytes are a stored format.
#[test]
fn names_and_images_are_pinned() {
    let mut document = document(r#"{"a":1,"b":[5,6]}"#);
    let [a, b] = [b"a", b"b"].map(|key| document.root_name().child(0, &Step::field(key)));
    document.remove_cell(Cell::new(Space::Node, &a));
    let added = b.child(0, &pushed(9));
    set(&mut document, &added, 0, 3, "{}");
    assert_eq!(&b.child(3, &Step::original(1))[8..], b"\0\x01b\x01\0\0\0\0\0\0\0\x03\x02\x01");
    assert_eq!(
        &document.image()[..],
        b"\0\0\0\0\0\0\0\x07{\x03\x01\"b\":[5,6,\x04\x15\x80\0\0\0\0\0\0\x09\0\0\0\0\0\0\0\x01\
          \0\0\0\0\x80\x01\0\0\0\0\0\0\0\x03{}]}"
    );
    assert_eq!(document.locate(&added).unwrap().path, br#"$["b"][2]"#);
}

#[test]
fn a_write_into_a_replaced_container_changes_nothing() {
    let mut document = document(r#"{"c":{"x":1}}"#);
    let container = document.root_name().child(0, &Step::field(b"c"));
    set(&mut document, &container, 0, 5, r#"{"x":2}"#);
    set(&mut document, &container.child(0, &Step::field(b"x")), 0, 0, "3");
    set(&mut document, &container.child(5, &Step::field(b"y")), 1, 0, "4");
    set(&mut document, &container, 0, 5, r#"{"x":2}"#);
    assert_eq!(&*document.root().text(), br#"{"c":{"x":2,"y":4}}"#);
}

fn value() -> impl Strategy<Value = String> {
    let scalars = ["1", "-2.5", "null", r#""]\"\\""#].map(String::from).to_vec();
    let long = (0..300usize).prop_map(|len| format!("\"{}\"", "x".repeat(len)));
    prop_oneof![prop::sample::select(scalars), long].prop_recursive(3, 40, 6, |inner| {
        (vec(inner, 0..6), any::<bool>()).prop_map(|(values, is_array)| {
            let fields = (0..).zip(&values).map(|(at, it)| format!("\"{}\":{it}", 9 - at));
            match is_array {
                true => format!("[{}]", values.join(",")),
                false => format!("{{{}}}", Vec::from_iter(fields).join(",")),
            }
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn a_float_is_spelled_as_its_value_is(spelled in "-?(0|[1-9][0-9]{0,16})\\.0{0,6}[0-9]{1,9}") {
        let shortest = ryu::Buffer::new().format(spelled.parse::<f64>().unwrap()).to_owned();
        prop_assert_eq!(compact(&spelled), shortest);
    }

    /// One copy is loaded from its image after each write, so the two are opened in other places.
    #[test]
    fn how_a_document_is_stored_never_shows(
        start in value(),
        writes in vec((any::<prop::sample::Index>(), 0..3u8, value()), 0..20),
    ) {
        let (mut edited, mut reloaded) = (document(&start), document(&start));
        prop_assert_eq!(&*edited.root().text(), start.as_bytes());
        for (time, (choice, kind, text)) in (1..).zip(&writes) {
            let name = CellName::from(&choice.get(&nodes(&edited)).0[..]);
            let Child { rank, label, node, .. } = edited.find(&name).unwrap();
            let (name, rank) = match kind {
                0 if node.is_array() => (name.child(label, &pushed(time)), 0),
                0 if node.is_object() => {
                    (name.child(label, &Step::field(format!("k{time}").as_bytes())), node.next_rank())
                }
                _ => (name, rank),
            };
            for document in [&mut edited, &mut reloaded] {
                match kind {
                    1 => _ = document.remove_cell(Cell::new(Space::Node, &name)),
                    _ => set(document, &name, rank, time * u64::from(text.starts_with(['[', '{'])), text),
                }
            }
            reloaded = Document::from_content(&reloaded.image()).unwrap();
            prop_assert_eq!(nodes(&edited), nodes(&reloaded));
            prop_assert_eq!(edited.image(), reloaded.image());
            let text = String::from_utf8(edited.root().text().into()).unwrap();
            prop_assert_eq!(&Json::parse(&text, MAX_DEPTH).unwrap().text, text.as_bytes());
            prop_assert!((text.len()..=text.len() * 2).contains(&edited.root().bytes()));
        }
    }

    #[test]
    fn malformed_cells_cause_no_panic(
        image in vec(prop::sample::select(&b"[[{{]}}\"\"\",,:1a\\\0\x01\x02\x03\x04"[..]), 0..30),
        steps in vec(0..5u8, 0..8),
        content in vec(prop::sample::select(&b"[{]}\",:1\0\0\x01\x02"[..]), 0..8),
    ) {
        let mut document = Document::from_content(&Document::content(7, &image)).unwrap_or_default();
        let name = [&document.root_name()[..], &steps].concat();
        document.set_cell(Cell::new(Space::Node, &name), &content);
        document.commands_for(Cell::new(Space::Node, &name), crate::value::Replayed::Remove { old: None });
        for (name, _) in nodes(&document).iter().rev() {
            document.set_cell(Cell::new(Space::Node, name), &content);
            document.remove_cell(Cell::new(Space::Node, name));
        }
        prop_assert!(document.root().text().len() <= image.len() + content.len() + 8);
    }
}
