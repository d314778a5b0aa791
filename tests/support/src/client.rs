//! A small blocking client.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use crate::{PATIENCE, Reply};

/// A pipeline is sent in pieces of about this size, so that neither side's buffers can fill.
const PIPELINE_BYTES: usize = 32 * 1024;

/// A command is given as a string that is split at spaces (`"SET k v"`), or as its words
/// (`["SET", "k", "a b"]`).
pub trait Request {
    fn words(&self) -> Vec<&[u8]>;

    /// Encodes the request in RESP.
    fn encoded(&self) -> Vec<u8> {
        let words = self.words();
        let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            bytes.extend_from_slice(format!("${}\r\n", word.len()).as_bytes());
            bytes.extend_from_slice(word);
            bytes.extend_from_slice(b"\r\n");
        }
        bytes
    }
}

impl Request for str {
    fn words(&self) -> Vec<&[u8]> {
        self.split_whitespace().map(str::as_bytes).collect()
    }
}

impl Request for String {
    fn words(&self) -> Vec<&[u8]> {
        self.as_str().words()
    }
}

impl<W: AsRef<[u8]>> Request for [W] {
    fn words(&self) -> Vec<&[u8]> {
        self.iter().map(W::as_ref).collect()
    }
}

impl<W: AsRef<[u8]>, const N: usize> Request for [W; N] {
    fn words(&self) -> Vec<&[u8]> {
        self.as_slice().words()
    }
}

impl<W: AsRef<[u8]>> Request for Vec<W> {
    fn words(&self) -> Vec<&[u8]> {
        self.as_slice().words()
    }
}

impl<R: Request + ?Sized> Request for &R {
    fn words(&self) -> Vec<&[u8]> {
        R::words(self)
    }
}

/// A client has one connection. It returns an error reply as a [`Reply`] like any other.
pub struct Client<S = TcpStream> {
    stream: BufReader<S>,
}

impl Client {
    #[track_caller]
    pub fn connect(port: u16) -> Client {
        Client::try_connect(port).expect("cannot connect")
    }

    pub fn try_connect(port: u16) -> io::Result<Client> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(2 * PATIENCE))?;
        stream.set_write_timeout(Some(2 * PATIENCE))?;
        Ok(Client::over(stream))
    }
}

impl<S: Read + Write> Client<S> {
    /// Makes a client on any stream, such as TLS or a Unix socket.
    pub fn over(stream: S) -> Self {
        Client { stream: BufReader::new(stream) }
    }

    /// Returns the stream itself, for sending raw bytes.
    pub fn stream(&mut self) -> &mut S {
        self.stream.get_mut()
    }

    #[track_caller]
    pub fn call(&mut self, request: impl Request) -> Reply {
        self.try_call(request).expect("no reply")
    }

    pub fn try_call(&mut self, request: impl Request) -> io::Result<Reply> {
        self.stream().write_all(&request.encoded())?;
        self.try_read()
    }

    #[track_caller]
    pub fn pipeline(&mut self, requests: impl IntoIterator<Item: Request>) -> Vec<Reply> {
        self.try_pipeline(requests).expect("no reply")
    }

    pub fn try_pipeline(
        &mut self,
        requests: impl IntoIterator<Item: Request>,
    ) -> io::Result<Vec<Reply>> {
        let mut requests = requests.into_iter().peekable();
        let (mut replies, mut piece, mut sent) = (Vec::new(), Vec::new(), 0);
        while let Some(request) = requests.next() {
            piece.extend(request.encoded());
            sent += 1;
            if piece.len() >= PIPELINE_BYTES || requests.peek().is_none() {
                self.stream().write_all(&piece)?;
                piece.clear();
                while replies.len() < sent {
                    replies.push(self.try_read()?);
                }
            }
        }
        Ok(replies)
    }

    /// Sends a request without waiting for its reply.
    #[track_caller]
    pub fn send(&mut self, request: impl Request) {
        self.send_all([request]);
    }

    /// Sends requests in one write, without waiting for their replies.
    #[track_caller]
    pub fn send_all(&mut self, requests: impl IntoIterator<Item: Request>) {
        let encoded: Vec<Vec<u8>> = requests.into_iter().map(|request| request.encoded()).collect();
        self.stream().write_all(&encoded.concat()).expect("cannot send");
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("no reply")
    }

    pub fn try_read(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.stream)
    }

    /// Reads raw bytes that follow the last reply.
    pub fn read_exact(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        self.stream.read_exact(bytes)
    }

    /// Returns the fields of one INFO section.
    #[track_caller]
    pub fn info(&mut self, section: &str) -> BTreeMap<String, String> {
        let reply = self.call(["INFO", section]);
        let text = String::from_utf8_lossy(reply.bytes());
        let fields = text.lines().filter_map(|line| line.split_once(':'));
        fields.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
    }
}
