//! The program from outside: its command line, connections, limits, TLS and HTTP port.

mod cluster;
mod command_line;
mod connections;
mod exporters;
mod limits;
mod monitoring;
mod tls;

use std::io::Write;
use std::process::Command;

use causeway_harness::{Client, Node};

use crate::CAUSEWAY;

/// Starts a lone master without a log.
fn lone(flags: &[&str]) -> Node {
    Node::start(CAUSEWAY, &[&["--appendonly", "no"], flags].concat())
}

/// Runs the program to its end, and returns its exit code, standard output and standard error.
fn causeway(arguments: &[&str]) -> (i32, String, String) {
    let home = tempfile::tempdir().unwrap();
    let output = Command::new(CAUSEWAY).args(arguments).current_dir(&home).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// Returns the one line with which the program refuses to run.
#[track_caller]
fn refusal(arguments: &[&str]) -> String {
    let (code, _, error) = causeway(arguments);
    assert!(code != 0 && error.lines().count() == 1, "exit code {code}: {error}");
    error.trim().to_owned()
}

/// Sends bytes, and returns the error after which the server closes the connection.
#[track_caller]
fn parting_error(mut client: Client, bytes: &[u8]) -> String {
    // The server may hang up before it has read them all.
    let _ = client.stream().write_all(bytes);
    let error = client.read().error().to_owned();
    assert!(client.try_read().is_err(), "the connection stayed open after {error}");
    error
}
