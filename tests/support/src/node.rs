//! One server process, with a port and a data directory that survive restarts.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Mutex, PoisonError};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::{Client, Port, Reply, Request, until};

/// A failing test shows this many of the last lines of each node's log.
const SHOWN_LINES: usize = 60;

/// The public fields may be changed between runs.
pub struct Node {
    /// The command that starts the server ends with the binary. It may begin with a wrapper that
    /// calls `exec`, such as `prlimit`.
    pub program: Vec<OsString>,
    /// These arguments follow `--port` and `--dir`.
    pub flags: Vec<String>,
    pub environment: Vec<(String, String)>,
    /// [`Node::client`] sends this with AUTH. It starts as the value of `--requirepass`.
    pub password: Option<String>,
    port: Port,
    home: TempDir,
    process: Option<Child>,
    connection: Mutex<Option<Client>>,
}

impl Node {
    /// Starts a node and waits until it serves data.
    #[track_caller]
    pub fn start(binary: &str, flags: &[&str]) -> Node {
        let mut node = Node::new(binary, flags);
        node.restart();
        node
    }

    /// Prepares a node without starting it. The variable `CAUSEWAY`, if set, replaces `binary`.
    pub fn new(binary: &str, flags: &[&str]) -> Node {
        let password = flags.windows(2).find(|pair| pair[0] == "--requirepass").map(|pair| pair[1]);
        let node = Node {
            program: vec![std::env::var_os("CAUSEWAY").unwrap_or_else(|| binary.into())],
            flags: flags.iter().map(|&flag| flag.to_owned()).collect(),
            environment: Vec::new(),
            password: password.map(str::to_owned),
            port: Port::reserve(),
            home: TempDir::with_prefix("causeway-").expect("cannot make a temporary directory"),
            process: None,
            connection: Mutex::new(None),
        };
        fs::create_dir(node.dir()).expect("cannot make a data directory");
        node
    }

    /// Adds `--name value` for the runs to come.
    pub fn flag(&mut self, name: &str, value: impl ToString) -> &mut Node {
        self.flags.extend([format!("--{name}"), value.to_string()]);
        self
    }

    /// Kills the process if there is one, starts another and waits until it serves data.
    #[track_caller]
    pub fn restart(&mut self) {
        self.spawn();
        self.wait_ready();
    }

    /// Kills the process if there is one and starts another, without waiting for it.
    pub fn spawn(&mut self) {
        self.kill();
        let log = File::options().create(true).append(true).open(self.log_path());
        let log = log.expect("cannot open the log");
        let mut command = Command::new(&self.program[0]);
        command.args(&self.program[1..]).args(["--port", &self.port.to_string()]);
        command.arg("--dir").arg(self.dir()).args(&self.flags);
        // The server reads its settings from these, and the tests' own switches are not settings.
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"CAUSEWAY_") {
                command.env_remove(name);
            }
        }
        command.envs(self.environment.iter().cloned()).stdin(Stdio::null());
        command.stdout(log.try_clone().expect("cannot share the log")).stderr(log);
        self.process = Some(command.spawn().expect("cannot start the server"));
    }

    /// Waits until data commands are answered with something other than `-LOADING`.
    #[track_caller]
    pub fn wait_ready(&mut self) {
        self.wait_for("EXISTS -", |reply| !reply.to_string().starts_with("-LOADING"));
    }

    /// Waits until any command is answered, which is before a new member has joined.
    #[track_caller]
    pub fn wait_listening(&mut self) {
        self.wait_for("PING", |_| true);
    }

    #[track_caller]
    fn wait_for(&mut self, request: &str, is_awaited: fn(Reply) -> bool) {
        until(&format!("port {} answers {request}", self.port), || {
            assert_eq!(self.exit_status(), None, "the server on port {} ended", self.port);
            self.try_call(request).is_ok_and(is_awaited)
        });
    }

    /// Sends SIGKILL and waits for the end, if the process is running.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
        self.connection = Mutex::new(None);
    }

    /// Sends SIGTERM and waits for the end.
    #[track_caller]
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait_exit()
    }

    /// Sends any signal; `STOP` and `CONT` suspend and resume the process.
    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.child()), signal).expect("cannot signal the server");
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub fn wait_exit(&mut self) -> ExitStatus {
        until("the server exits", || self.exit_status().is_some());
        let status = self.exit_status().expect("it has ended");
        self.kill();
        status
    }

    /// Returns `None` while the process runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process.as_mut().expect("not started").try_wait().expect("cannot wait for the server")
    }

    /// Kills the process and empties the data directory.
    pub fn wipe(&mut self) {
        self.kill();
        fs::remove_dir_all(self.dir()).expect("cannot remove the data directory");
        fs::create_dir(self.dir()).expect("cannot make a data directory");
    }

    /// Kills the process and gives the node another port. Keep the old one, which is returned,
    /// while peers may dial it, or they could reach the server of another test.
    pub fn change_port(&mut self) -> Port {
        self.kill();
        std::mem::replace(&mut self.port, Port::reserve())
    }

    /// Sends a request on a connection that the node keeps open between calls.
    #[track_caller]
    pub fn call(&self, request: impl Request) -> Reply {
        self.try_call(request).expect("no reply")
    }

    pub fn try_call(&self, request: impl Request) -> io::Result<Reply> {
        let mut kept = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let mut client = kept.take().map_or_else(|| self.try_client(), Ok)?;
        let reply = client.try_call(request)?;
        *kept = Some(client);
        Ok(reply)
    }

    /// Sends a request that must be answered with `OK`.
    #[track_caller]
    pub fn ok(&self, request: impl Request) {
        let text = request.words().join(&b' ');
        assert_eq!(self.call(request), "OK", "port {}: {}", self.port, text.escape_ascii());
    }

    /// Returns one numeric field of INFO.
    #[track_caller]
    pub fn info(&self, section: &str, field: &str) -> i64 {
        let text = self.call(["INFO", section]).to_string();
        let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        match value.and_then(|value| value.parse().ok()) {
            Some(number) => number,
            None => panic!("no number {field} in INFO {section}: {text}"),
        }
    }

    /// Opens a new connection.
    #[track_caller]
    pub fn client(&self) -> Client {
        self.try_client().expect("cannot connect")
    }

    pub fn try_client(&self) -> io::Result<Client> {
        let mut client = Client::try_connect(self.port())?;
        if let Some(password) = &self.password {
            client.try_call(["AUTH", password])?;
        }
        Ok(client)
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// Returns `127.0.0.1:PORT`.
    pub fn address(&self) -> String {
        self.port.address()
    }

    pub fn dir(&self) -> PathBuf {
        self.home.path().join("data")
    }

    /// Returns whether a process was started and has not been killed or waited for.
    pub fn is_started(&self) -> bool {
        self.process.is_some()
    }

    pub fn pid(&self) -> u32 {
        self.child().id()
    }

    /// Returns all that every run has written to standard output and standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log_path()).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        until(&format!("port {} logs {text:?}", self.port), || self.log().contains(text));
    }

    fn log_path(&self) -> PathBuf {
        self.home.path().join("log")
    }

    fn child(&self) -> &Child {
        self.process.as_ref().expect("not started")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
            eprintln!("--- log of port {} ({}) ---\n{tail}", self.port, self.flags.join(" "));
        }
    }
}
