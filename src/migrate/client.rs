//! A blocking RESP2 client.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use causeway_resp::Reply;
use clap::ValueHint;
pub use redis_protocol::resp2::types::OwnedFrame as Frame;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, StreamOwned};

use crate::server::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that says nothing for this long is taken for dead.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(60);
const MAX_LINE_BYTES: u64 = 64 << 10;
const MAX_DEPTH: usize = 8;

/// Which server to talk to, and how.
#[derive(clap::Args)]
pub struct ServerArgs {
    /// The address of any member
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// Its port
    #[arg(long, short, default_value_t = 6379)]
    port: u16,
    /// The ACL user to log in as
    #[arg(long)]
    user: Option<String>,
    /// The password; the variable REDISCLI_AUTH keeps it out of the process list
    #[arg(long, short = 'a')]
    password: Option<String>,
    /// Uses TLS, trusting the authorities in this file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    cacert: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    #[arg(requires_all = ["cacert", "key"])]
    cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "cert")]
    key: Option<PathBuf>,
}

impl ServerArgs {
    pub fn connect(&self) -> Result<Connection> {
        let identity = self.cert.as_deref().zip(self.key.as_deref());
        let tls = self.cacert.as_deref().map(|cacert| tls::client(cacert, identity)).transpose()?;
        let password = self.password.clone().or_else(|| std::env::var("REDISCLI_AUTH").ok());
        let mut connection = Connection::open(&self.host, self.port, tls)?;
        connection.log_in(self.user.as_deref(), password.as_deref())?;
        Ok(connection)
    }
}

trait Stream: Read + Write + Send {}
impl<S: Read + Write + Send> Stream for S {}

pub struct Connection {
    /// The limit is never reached; it counts the bytes received.
    input: BufReader<io::Take<Box<dyn Stream>>>,
    output: Reply,
    socket: TcpStream,
}

impl Connection {
    pub fn open(host: &str, port: u16, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let socket =
            dial(host, port).with_context(|| format!("cannot connect to {host}:{port}"))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(SILENCE_LIMIT))?;
        socket.set_write_timeout(Some(SILENCE_LIMIT))?;
        let stream: Box<dyn Stream> = match tls {
            Some(tls) => {
                let session = ClientConnection::new(tls, host.to_owned().try_into()?)?;
                Box::new(StreamOwned::new(session, socket.try_clone()?))
            }
            None => Box::new(socket.try_clone()?),
        };
        let input = BufReader::with_capacity(64 << 10, stream.take(u64::MAX));
        Ok(Self { input, output: Reply::default(), socket })
    }

    pub fn log_in(&mut self, user: Option<&str>, password: Option<&str>) -> Result<()> {
        if password.is_some() {
            let words: Vec<&str> = [Some("AUTH"), user, password].into_iter().flatten().collect();
            self.call(&words)?;
        }
        Ok(())
    }

    /// An error reply is an error.
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> Result<Frame> {
        self.queue(words);
        self.flush()?;
        match self.read()? {
            Frame::Error(error) => {
                bail!("the server refused {}: {error}", words[0].as_ref().escape_ascii())
            }
            reply => Ok(reply),
        }
    }

    /// The text of one section of INFO.
    pub fn info(&mut self, section: &str) -> Result<String> {
        let text = bulk(self.call(&["INFO", section])?)?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    pub fn queue(&mut self, words: &[impl AsRef<[u8]>]) {
        self.output.bulks(words);
    }

    pub fn queued_bytes(&self) -> usize {
        self.output.bytes.len()
    }

    pub fn flush(&mut self) -> Result<()> {
        let stream = self.input.get_mut().get_mut();
        let sent = stream.write_all(&std::mem::take(&mut self.output.bytes));
        sent.and_then(|()| stream.flush()).context("cannot send to the server")
    }

    pub fn read(&mut self) -> Result<Frame> {
        self.read_nested(MAX_DEPTH)
    }

    /// Allocates as bytes arrive, not as lengths are claimed.
    fn read_nested(&mut self, depth: usize) -> Result<Frame> {
        let line = self.read_line()?;
        let length = |text: &str| text.parse::<u64>().context("the server sent a bad length");
        Ok(match line.split_at_checked(1) {
            Some(("+", text)) => Frame::SimpleString(text.into()),
            Some(("-", text)) => Frame::Error(text.into()),
            Some((":", text)) => Frame::Integer(text.parse()?),
            Some(("$" | "*", "-1")) => Frame::Null,
            Some(("$", text)) => {
                let mut bytes = Vec::new();
                self.input.by_ref().take(length(text)?).read_to_end(&mut bytes)?;
                self.input.read_exact(&mut [0; 2]).context("the server closed the connection")?;
                Frame::BulkString(bytes)
            }
            Some(("*", text)) if depth > 0 => {
                let items = (0..length(text)?).map(|_| self.read_nested(depth - 1));
                Frame::Array(items.collect::<Result<_>>()?)
            }
            _ => bail!("the server does not speak RESP"),
        })
    }

    /// Passes over empty lines, which Redis sends to keep a link alive.
    pub fn read_line(&mut self) -> Result<String> {
        loop {
            let mut line = Vec::new();
            let read = self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
            ensure!(
                read.context("no answer from the server")? > 0,
                "the server closed the connection"
            );
            ensure!(line.ends_with(b"\n"), "the server sent a broken line");
            if !line.trim_ascii().is_empty() {
                return Ok(
                    String::from_utf8_lossy(line.trim_ascii()).replace(char::is_control, " ")
                );
            }
        }
    }

    /// Whether there is something to read within `patience`, if only the end.
    pub fn has_input(&mut self, patience: Duration) -> io::Result<bool> {
        if self.has_buffered_input() {
            return Ok(true);
        }
        self.socket.set_read_timeout(Some(patience))?;
        let filled = self.input.fill_buf().map(drop);
        self.socket.set_read_timeout(Some(SILENCE_LIMIT))?;
        use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
        match filled {
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => Ok(false),
            filled => filled.map(|()| true),
        }
    }

    pub fn has_buffered_input(&self) -> bool {
        !self.input.buffer().is_empty()
    }

    pub fn raw_input(&mut self) -> &mut impl Read {
        &mut self.input
    }

    pub fn consumed_bytes(&self) -> u64 {
        u64::MAX - self.input.get_ref().limit() - self.input.buffer().len() as u64
    }

    pub fn socket(&self) -> &TcpStream {
        &self.socket
    }
}

fn dial(host: &str, port: u16) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in (host, port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    outcome
}

pub fn bulk(frame: Frame) -> Result<Vec<u8>> {
    match frame {
        Frame::BulkString(bytes) => Ok(bytes),
        other => Err(unexpected(other)),
    }
}

pub fn array(frame: Frame) -> Result<Vec<Frame>> {
    match frame {
        Frame::Array(items) => Ok(items),
        other => Err(unexpected(other)),
    }
}

pub fn unexpected(frame: Frame) -> anyhow::Error {
    match frame {
        Frame::Error(error) => anyhow::anyhow!("the server answered: {error}"),
        _ => anyhow::anyhow!("the server gave an answer of the wrong type"),
    }
}
