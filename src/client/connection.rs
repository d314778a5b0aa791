//! A blocking connection to a server that speaks RESP2.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::frames::{self, Frame, bulk};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that says nothing for this long is taken for dead.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(60);

trait Transport: Read + Write + Send {}
impl<S: Read + Write + Send> Transport for S {}

pub struct Connection {
    /// The limit of this `Take` is never reached. It only serves to count the bytes received.
    input: BufReader<io::Take<Box<dyn Transport>>>,
    output: Vec<u8>,
    socket: TcpStream,
}

impl Connection {
    pub fn open(host: &str, port: u16, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let socket =
            dial(host, port).with_context(|| format!("cannot connect to {host}:{port}"))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(SILENCE_LIMIT))?;
        socket.set_write_timeout(Some(SILENCE_LIMIT))?;
        let stream: Box<dyn Transport> = match tls {
            Some(tls) => {
                let session = ClientConnection::new(tls, host.to_owned().try_into()?)?;
                Box::new(StreamOwned::new(session, socket.try_clone()?))
            }
            None => Box::new(socket.try_clone()?),
        };
        let input = BufReader::with_capacity(64 << 10, stream.take(u64::MAX));
        Ok(Self { input, output: Vec::new(), socket })
    }

    pub fn log_in(&mut self, user: Option<&str>, password: Option<&str>) -> Result<()> {
        if password.is_some() {
            let words: Vec<&str> = [Some("AUTH"), user, password].into_iter().flatten().collect();
            self.call(&words)?;
        }
        Ok(())
    }

    /// Sends a request and reads its reply. An error reply is returned as an error.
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

    /// Returns the text of one section of INFO.
    pub fn info(&mut self, section: &str) -> Result<String> {
        let text = bulk(self.call(&["INFO", section])?)?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    pub fn queue(&mut self, words: &[impl AsRef<[u8]>]) {
        frames::write_request(&mut self.output, words);
    }

    pub fn queued_bytes(&self) -> usize {
        self.output.len()
    }

    pub fn flush(&mut self) -> Result<()> {
        let stream = self.input.get_mut().get_mut();
        let sent = stream.write_all(&std::mem::take(&mut self.output));
        sent.and_then(|()| stream.flush()).context("cannot send to the server")
    }

    pub fn read(&mut self) -> Result<Frame> {
        frames::read_reply(&mut self.input)
    }

    /// Reads a line that is not a whole frame, such as the one before an RDB file.
    pub fn read_line(&mut self) -> Result<String> {
        frames::read_line(&mut self.input)
    }

    /// Waits up to `patience`, and tells whether data or the end of the stream has arrived.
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
