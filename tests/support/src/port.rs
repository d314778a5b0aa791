//! TCP ports that stay free for their holder, even while its server is down.

use std::fmt;
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream, UdpSocket};
use std::ops::Range;
use std::os::fd::OwnedFd;

/// These lie below the ports that the kernel gives to outgoing connections and to binds of port 0.
const CANDIDATES: Range<u16> = 12_000..20_000;

/// No other test, in this process or another, is given this TCP port until the value is dropped.
#[derive(Debug)]
pub struct Port {
    number: u16,
    /// The UDP port of the same number serves as a machine-wide lock.
    _lease: UdpSocket,
}

impl Port {
    pub fn reserve() -> Port {
        Port::reserve_run(1).remove(0)
    }

    /// Reserves `count` consecutive ports.
    pub fn reserve_run(count: u16) -> Vec<Port> {
        let seed = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        let mut random = fastrand::Rng::with_seed(seed);
        (0..1000)
            .map(|_| random.u16(CANDIDATES.start..CANDIDATES.end - count))
            .find_map(|first| (first..first + count).map(Port::lease).collect())
            .expect("no free port")
    }

    fn lease(number: u16) -> Option<Port> {
        let lease = UdpSocket::bind((Ipv4Addr::LOCALHOST, number)).ok()?;
        let probe = TcpListener::bind((Ipv4Addr::LOCALHOST, number)).ok()?;
        // Closing is not enough: a child that another thread is spawning holds a copy for a moment.
        let _ = TcpStream::from(OwnedFd::from(probe)).shutdown(Shutdown::Both);
        Some(Port { number, _lease: lease })
    }

    pub fn number(&self) -> u16 {
        self.number
    }

    /// Returns `127.0.0.1:PORT`.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.number)
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}
