//! Runs the scripts in `tests/scripts` against an engine with a clock that only they move.
//!
//! ```text
//! # A comment.
//! > SET key "a b\x00"      a request, quoted as in redis-cli
//! OK                       its reply, on one line; `...` stands for any text
//! bob> BLPOP queue 0       another client, which gets no reply yet
//! > RPUSH queue job
//! 1
//! bob: ["queue", "job"]    what others receive meanwhile
//! > SMEMBERS colours
//! (any order) ["blue", "red"]
//! @advance 1500            milliseconds pass
//! @close bob               a client disconnects
//! ```
//!
//! `SCRIPT=word` runs only the files whose name holds the word. `BLESS=1` writes the replies that
//! differ into the files.

mod frame;
mod stage;

use std::path::Path;
use std::{env, fs};

use frame::Frame;
use stage::Stage;

const ANY_ORDER: &str = "(any order) ";

#[test]
fn scripts_give_their_replies() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    let word = env::var("SCRIPT").unwrap_or_default();
    let mut paths: Vec<_> =
        fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().contains(&word));
    paths.sort();
    assert!(!paths.is_empty(), "no script's name holds {word:?}");

    let run_all = move || Vec::from_iter(paths.iter().flat_map(|path| run(path)));
    let thread = std::thread::Builder::new().stack_size(causeway_engine::STACK_BYTES);
    let failures = thread.spawn(run_all).unwrap().join().unwrap();
    assert!(failures.is_empty(), "{} steps differ:\n{}", failures.len(), failures.join("\n"));
}

/// Returns a report on each step that differs.
fn run(path: &Path) -> Vec<String> {
    let (script, name) = (fs::read_to_string(path).unwrap(), path.file_name().unwrap().display());
    let mut lines = script.lines().zip(1..).peekable();
    let (mut stage, mut failures, mut blessed) = (Stage::new(), Vec::new(), String::new());
    while let Some((step, number)) = lines.next() {
        blessed += &format!("{step}\n");
        if is_remark(step) {
            continue;
        }
        let is_reply = |(line, _): &(&str, _)| !is_remark(line) && !stage::is_step(line);
        let expected: Vec<_> = std::iter::from_fn(|| Some(lines.next_if(is_reply)?.0)).collect();
        let received = stage.play(step).unwrap_or_else(|why| panic!("{name}:{number}: {why}"));
        let shown = received.into_iter().enumerate();
        let shown: Vec<_> = shown.map(|(at, got)| show(got, expected.get(at).copied())).collect();
        if shown != expected {
            let (expected, shown) = (expected.join(" | "), shown.join(" | "));
            failures.push(format!("{name}:{number}: {step}\n  want {expected}\n  got  {shown}"));
        }
        blessed.extend(shown.iter().map(|line| format!("{line}\n")));
    }
    if env::var_os("BLESS").is_some() && !failures.is_empty() {
        fs::write(path, blessed).unwrap();
        failures.clear();
    }
    failures
}

fn is_remark(line: &str) -> bool {
    line.is_empty() || line.starts_with('#')
}

/// The expected line if the frame fits it, or else the frame as it is.
fn show((receiver, mut frame): (String, Frame), expected: Option<&str>) -> String {
    let Some(expected) = expected else { return format!("{receiver}{frame}") };
    let mut prefix = receiver;
    if expected.starts_with(&format!("{prefix}{ANY_ORDER}")) {
        frame.sort();
        prefix += ANY_ORDER;
    }
    let line = format!("{prefix}{frame}");
    if fits(&line, expected) { expected.into() } else { line }
}

fn fits(line: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else { return line == pattern };
    line.strip_prefix(start).is_some_and(|tail| {
        (0..=tail.len()).filter_map(|skipped| tail.get(skipped..)).any(|tail| fits(tail, rest))
    })
}
