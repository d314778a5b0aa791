//! JSON documents in the simulator: races on one document, and a member that returns.

use fastrand::Rng;

use super::returning::{AWAY, GROUP, after_return, founded, run, words};

const PATHS: [&str; 9] =
    ["$.a", "$.a", "$.b", "$.a.a", "$.a.b", "$.*[0]", "$.*[-1]", "$.a.*", "$..a"];
const VALUES: [&str; 6] =
    ["1", "\"s\"", "[1,2]", "[{\"a\":1}]", "{\"a\":1,\"b\":2}", "{\"a\":{\"a\":3},\"b\":[4]}"];

/// The seeds seldom make so many writes to one place. The world compares each state with the model.
#[test]
fn writes_to_one_document_merge_as_the_model_says() {
    let seeds = if std::env::var_os("CAUSEWAY_LONG").is_some() { 300 } else { 8 };
    for seed in 0..seeds {
        let (mut world, mut random) = (founded(3), Rng::with_seed(seed));
        run(&mut world, GROUP, &format!("JSON.SET d $ {}", VALUES[5]));
        world.recover().unwrap();
        for _ in 0..60 {
            let [path, value] = [&PATHS[..], &VALUES].map(|all| *random.choice(all).unwrap());
            let command = match random.u8(..16) {
                0..5 => format!("JSON.SET d {path} {value}"),
                5..8 => format!("JSON.DEL d {path}"),
                8 => format!("JSON.NUMINCRBY d {path} 2"),
                9 => format!("JSON.NUMMULTBY d {path} 3"),
                10 => format!("JSON.ARRINSERT d {path} {} {value} 5", random.u8(..2)),
                11 => format!("JSON.MERGE d {path} {value}"),
                12 => format!("JSON.CLEAR d {path}"),
                13 | 14 => "MESH PAUSE".into(),
                _ => "MESH RESUME".into(),
            };
            run(&mut world, random.usize(..3), &command);
            world.wait(*random.choice(&[1, 1, 1, 200]).unwrap()).unwrap();
        }
        (0..3).for_each(|node| drop(run(&mut world, node, "MESH RESUME")));
        world.recover().unwrap();
        let copies = [0, 1, 2].map(|node| run(&mut world, node, "JSON.GET d"));
        assert!(copies.iter().all(|copy| *copy == copies[0]), "seed {seed}: {copies:?}");
    }
}

#[test]
fn a_returning_member_issues_again_what_adds_to_a_document() {
    let mut world = after_return(
        r#"JSON.SET d $ {"n":1,"l":[1]}"#,
        "JSON.NUMINCRBY d $.n 1",
        r#"JSON.NUMINCRBY d $.n 5; JSON.ARRAPPEND d $.l 2; JSON.SET d $.o {"x":1}; JSON.SET d $.o.x 2;
           JSON.SET new $ [1]; JSON.SET new $ [2]; JSON.SET new $[0] 3"#,
    );
    let both = run(&mut world, GROUP, "JSON.MGET d new .");
    assert_eq!(both, r#"{"n":7,"l":[1,2],"o":{"x":2}} [3]"#);
    assert_eq!(words(world.replay_file(AWAY)), "");
}

#[test]
fn a_returning_member_files_what_could_destroy_part_of_a_document() {
    let mut world = after_return(
        r#"JSON.SET d $ {"s":"a","l":[1,2],"o":{}}; JSON.SET e $ 1"#,
        "JSON.ARRINSERT d $.l 0 0",
        r#"JSON.STRAPPEND d $.s "b"; JSON.ARRTRIM d $.l 9 9; JSON.SET d $.o []; JSON.ARRAPPEND d $.o 7;
           JSON.SET e $ 2"#,
    );
    assert_eq!(run(&mut world, GROUP, "JSON.MGET d e ."), r#"{"s":"a","l":[0,1,2],"o":{}} 1"#);
    let file = String::from_utf8_lossy(world.replay_file(AWAY)).into_owned();
    let commands = file.split("\r\n").filter(|line| {
        !line.starts_with('*') && line.strip_prefix('$').is_none_or(|it| it.parse::<u8>().is_err())
    });
    assert_eq!(
        Vec::from_iter(commands).join(" ").trim(),
        r#"SELECT 0 JSON.STRAPPEND d $["s"] "b" JSON.DEL d $["l"][1] JSON.DEL d $["l"][1] "#
            .to_owned()
            + r#"JSON.SET d $["o"] [] JSON.ARRINSERT d $["o"] 0 7 DEL e JSON.SET e $ 2"#
    );
}
