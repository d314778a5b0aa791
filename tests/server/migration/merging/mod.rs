//! `causeway import --merge`.

mod live;
mod procedures;
mod rules;
mod streams;

use std::path::PathBuf;

use causeway_harness::Node;
use causeway_resp::request::words;
use tempfile::TempDir;

use super::run;
use crate::{CAUSEWAY, IN_MEMORY};

/// An export, which is removed when this is dropped.
struct File(TempDir);

impl File {
    /// Holds what these commands make.
    fn after(commands: &[&str]) -> Self {
        let node = Node::start(CAUSEWAY, IN_MEMORY);
        send(&node, commands);
        Self::of(&node)
    }

    fn of(node: &Node) -> Self {
        let file = Self(TempDir::new().unwrap());
        let (succeeded, output) = run("export", &file.path(), node, &["--lossless"]);
        assert!(succeeded && !output.contains("cannot hold"), "{output}");
        file
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("data.rdb")
    }

    /// Returns the report, with its lines sorted and without the name of database 0.
    #[track_caller]
    fn merge(&self, node: &Node, flags: &[&str]) -> Vec<String> {
        let (succeeded, output) =
            run("import", &self.path(), node, &[&["--merge"], flags].concat());
        assert!(succeeded, "{output}");
        let mut lines = Vec::from_iter(output.lines().map(|it| it.replace(" in database 0", "")));
        lines.sort();
        lines
    }

    /// Merges twice, after a dry run. Only the first merge may write, and it must do as foretold.
    #[track_caller]
    fn merge_checked(&self, node: &Node, flags: &[&str]) -> Vec<String> {
        let state = || (node.call("MESH DIGEST"), node.info("persistence", CHANGES));
        let before = state();
        let foretold = self.merge(node, &[flags, &["--dry-run"]].concat());
        assert_eq!(state(), before, "the dry run wrote");
        let report = self.merge(node, flags);
        assert_eq!(
            Vec::from_iter(foretold.iter().map(|it| it.replace("Would merge", "Merged"))),
            report
        );

        let merged = state();
        let again = self.merge(node, flags);
        assert_eq!(state(), merged, "the second merge wrote");
        let mut totals = again.iter().filter(|line| line.starts_with("Merged"));
        assert!(totals.all(|line| line.contains(": 0 new, 0 changed")), "{again:?}");
        report
    }
}

const CHANGES: &str = "rdb_changes_since_last_save";

#[track_caller]
fn send(node: &Node, commands: &[&str]) {
    let requests = commands.iter().map(|line| words::split(line.as_bytes()).unwrap());
    for (reply, line) in node.client().pipeline(requests).iter().zip(commands) {
        assert!(!reply.is_error(), "{line}: {reply}");
    }
}

#[track_caller]
fn assert_replies(node: &Node, cases: &[(&str, &str)]) {
    for (request, reply) in cases {
        assert_eq!(node.call(request).to_string(), *reply, "{request}");
    }
}
