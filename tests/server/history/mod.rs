//! `history-retention`, `causeway history` and `causeway rebuild`, as docs/history.md has them.

mod listing;
mod rebuilding;
mod retention;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use causeway_harness::Node;
use serde_json::Value;
use tempfile::TempDir;

use crate::{CAUSEWAY, IN_MEMORY};

const RETAINING: &[&str] = &["--history-retention", "1h"];

fn causeway(subcommand: &str, path: &Path, flags: &[&str]) -> Output {
    let mut command = Command::new(CAUSEWAY);
    command.env("TZ", "UTC0").arg(subcommand).arg(path).args(flags).output().unwrap()
}

/// Returns all that a run has printed, as an error if it failed.
fn printed(output: Output) -> Result<String, String> {
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

fn history(node: &Node, flags: &[&str]) -> Vec<Value> {
    let output = causeway("history", &node.dir(), &[flags, &["--json"]].concat());
    let lines = String::from_utf8(output.stdout.clone()).unwrap();
    printed(output).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Returns the time of the last change with this event that affects a key.
fn time_of(node: &Node, key: &str, event: &str) -> String {
    let change = history(node, &["--key", key]).into_iter().rfind(|it| it["event"] == event);
    change.expect("no such change")["time"].as_str().unwrap().to_owned()
}

#[derive(Debug)]
struct Rebuilt {
    file: PathBuf,
    printed: String,
    _home: TempDir,
}

fn rebuild(directory: &Path, flags: &[&str]) -> Result<Rebuilt, String> {
    let home = TempDir::new().unwrap();
    let file = home.path().join("rebuilt.rdb");
    let flags = [flags, &["--out", file.to_str().unwrap()]].concat();
    let outcome = printed(causeway("rebuild", directory, &flags));
    assert_eq!(home.path().read_dir().unwrap().count(), usize::from(outcome.is_ok()));
    Ok(Rebuilt { file, printed: outcome?, _home: home })
}

impl Rebuilt {
    fn import(&self, node: &Node, flags: &[&str]) -> Result<String, String> {
        let port = node.port().to_string();
        printed(causeway("import", &self.file, &[flags, &["--port", &port]].concat()))
    }

    /// Starts a server with the file's data.
    fn serve(&self) -> Node {
        let node = Node::start(CAUSEWAY, IN_MEMORY);
        self.import(&node, &[]).unwrap();
        node
    }
}
