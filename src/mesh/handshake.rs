//! The four lines that open a peer connection: they agree on a version, and each end proves that it
//! knows the group's secret without sending it.
//!
//! ```text
//! dialler    \xCAUSEWAY <highest version> <nonce> [lz4 | shard]
//! listener   +<version> <nonce> [lz4]
//! dialler    +<proof>
//! listener   +<proof>
//! ```
//!
//! A proof covers both nonces and the prover's role, so it can be neither replayed nor reflected.
//! The listener proves last, so a stranger who connects gets nothing to test guesses against.

use std::io;

use bytes::BytesMut;
use hmac::{Hmac, Mac};
use sha2::Sha256;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::net::Stream;

/// A peer sends this byte first. No Redis client starts with it, and it is not text.
pub const FIRST_BYTE: u8 = MAGIC[0];
const MAGIC: &[u8] = b"\xCAUSEWAY ";
const MAX_LINE_BYTES: usize = 512;

/// This ends the greeting of a member of another shard.
const SHARD: &[u8] = b" shard";

/// With this word a peer offers to read compressed blocks, and the listener agrees by repeating it.
const BLOCKS: &[u8] = b" lz4";

/// What the two ends have agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub version: u32,
    /// Either end may send compressed blocks.
    pub has_blocks: bool,
}

/// The dialler is a member of this group, or of another shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialling {
    Peer,
    Shard,
}

pub type Nonce = [u8; 16];

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it does not speak Causeway's peer protocol")]
    Malformed,
    #[error("it speaks version {0} of the peer protocol, which this release does not")]
    Version(u32),
    #[error(
        "the group is at feature level {needed}, and this build supports {offered}: upgrade it"
    )]
    TooOld { offered: u32, needed: u32 },
    #[error("the two ends have different values of mesh-secret")]
    WrongSecret,
    #[error("{0}")]
    NeedsSecret(&'static str),
    #[error("it answered: {0}")]
    Refused(String),
}

impl Failure {
    /// Says whether the listener has turned this end's proof down. Every release words that alike.
    pub fn is_secret_refused(&self) -> bool {
        matches!(self, Self::Refused(reason) if *reason == Self::WrongSecret.to_string())
    }
}

/// Runs one end of a handshake. What arrives after the last line stays in `input`.
pub struct Handshake<'a, S> {
    pub stream: &'a mut S,
    pub input: &'a mut BytesMut,
    pub secret: &'a [u8],
    pub nonce: Nonce,
    /// This end speaks versions up to this one, which is the feature level of its build.
    pub highest: u32,
    /// The dialler says this, and the listener learns it.
    pub dialling: &'a mut Dialling,
}

impl<S: Stream> Handshake<'_, S> {
    pub async fn dial(mut self) -> Result<Terms, Failure> {
        let (lowest, end) = match *self.dialling {
            Dialling::Shard => (2, SHARD),
            Dialling::Peer if self.highest > 1 => (1, BLOCKS),
            Dialling::Peer => (1, &[][..]),
        };
        let greeting = [MAGIC, self.offer(self.highest).as_bytes(), end].concat();
        self.send(&[&greeting]).await?;
        let challenge = self.read_answer().await?;
        let version = version_in(&challenge)?;
        if !(lowest..=self.highest).contains(&version) {
            return Err(Failure::Version(version));
        }
        let transcript =
            Transcript { secret: self.secret, greeting: &greeting, challenge: &challenge };
        self.send(&[b"+", transcript.prove(DIALLER).as_bytes()]).await?;
        let terms = Terms { version, has_blocks: end == BLOCKS && names_blocks(&challenge) };
        transcript.verify(LISTENER, &self.read_answer().await?).map(|()| terms)
    }

    /// `admission` holds the lowest version that the group can use, or else the reason why this
    /// connection may not be a peer. A refused dialler is told why.
    ///
    /// The dialler may prove the `previous` secret instead, and is then answered with that one.
    pub async fn accept(
        mut self,
        admission: Result<u32, Failure>,
        previous: Option<&[u8]>,
    ) -> Result<Terms, Failure> {
        let outcome = self.examine(admission, previous).await;
        if let Err(failure) = &outcome {
            let _ = self.send(&[b"-", failure.to_string().as_bytes()]).await;
        }
        outcome
    }

    async fn examine(
        &mut self,
        admission: Result<u32, Failure>,
        previous: Option<&[u8]>,
    ) -> Result<Terms, Failure> {
        let greeting = self.read_line().await?;
        let highest = version_in(greeting.strip_prefix(MAGIC).ok_or(Failure::Malformed)?)?;
        *self.dialling = if greeting.ends_with(SHARD) { Dialling::Shard } else { Dialling::Peer };
        if highest == 0 {
            return Err(Failure::Version(highest));
        }
        let (needed, version) = (admission?, highest.min(self.highest));
        let has_blocks = version > 1 && names_blocks(&greeting);
        let challenge =
            [self.offer(version).as_bytes(), if has_blocks { BLOCKS } else { &[] }].concat();
        self.send(&[b"+", &challenge]).await?;
        let mut transcript =
            Transcript { secret: self.secret, greeting: &greeting, challenge: &challenge };
        let proof = self.read_answer().await?;
        if let Err(failure) = transcript.verify(DIALLER, &proof) {
            transcript.secret = previous.ok_or(failure)?;
            transcript.verify(DIALLER, &proof)?;
        }
        if version < needed {
            return Err(Failure::TooOld { offered: version, needed });
        }
        self.send(&[b"+", transcript.prove(LISTENER).as_bytes()]).await?;
        Ok(Terms { version, has_blocks })
    }

    fn offer(&self, version: u32) -> String {
        format!("{version} {}", hex::encode(self.nonce))
    }

    async fn send(&mut self, parts: &[&[u8]]) -> Result<(), Failure> {
        self.stream.write_all(&[&parts.concat(), &b"\r\n"[..]].concat()).await?;
        Ok(self.stream.flush().await?)
    }

    async fn read_answer(&mut self) -> Result<Vec<u8>, Failure> {
        match self.read_line().await?.split_first() {
            Some((b'+', answer)) => Ok(answer.to_vec()),
            Some((b'-', reason)) => Err(Failure::Refused(reason.escape_ascii().to_string())),
            _ => Err(Failure::Malformed),
        }
    }

    async fn read_line(&mut self) -> Result<Vec<u8>, Failure> {
        loop {
            let end = self.input.iter().take(MAX_LINE_BYTES).position(|&byte| byte == b'\n');
            if let Some(end) = end {
                let line = self.input.split_to(end + 1);
                return line.strip_suffix(b"\r\n").map(<[u8]>::to_vec).ok_or(Failure::Malformed);
            }
            if self.input.len() >= MAX_LINE_BYTES {
                return Err(Failure::Malformed);
            }
            if self.stream.read_buf(self.input).await? == 0 {
                return Err(
                    io::Error::other("it closed the connection during the handshake").into()
                );
            }
        }
    }
}

/// Reads `<version> <nonce>`. A later version may add words.
fn version_in(offer: &[u8]) -> Result<u32, Failure> {
    let mut words = str::from_utf8(offer).map_err(|_| Failure::Malformed)?.split(' ');
    let version = words.next().and_then(|word| word.parse().ok());
    let has_nonce = words.next().is_some_and(|word| word.len() == 2 * size_of::<Nonce>());
    version.filter(|_| has_nonce).ok_or(Failure::Malformed)
}

fn names_blocks(line: &[u8]) -> bool {
    line.split(|&byte| byte == b' ').any(|word| word == BLOCKS.trim_ascii())
}

const DIALLER: &[u8] = b"dialler";
const LISTENER: &[u8] = b"listener";

/// Both proofs are computed from these values.
struct Transcript<'a> {
    secret: &'a [u8],
    greeting: &'a [u8],
    challenge: &'a [u8],
}

impl Transcript<'_> {
    fn prove(&self, role: &[u8]) -> String {
        hex::encode(self.mac(role).finalize().into_bytes())
    }

    fn verify(&self, role: &[u8], proof: &[u8]) -> Result<(), Failure> {
        let proof = hex::decode(proof).map_err(|_| Failure::Malformed)?;
        self.mac(role).verify_slice(&proof).map_err(|_| Failure::WrongSecret)
    }

    fn mac(&self, role: &[u8]) -> Hmac<Sha256> {
        let mac =
            Hmac::<Sha256>::new_from_slice(self.secret).expect("HMAC takes a key of any length");
        mac.chain_update([role, self.greeting, self.challenge].join(&b'\n'))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// These lines are version 1 with the secret `swordfish`. Every later release must accept them.
    const GREETING: &[u8] = b"\xCAUSEWAY 1 01010101010101010101010101010101\r\n";
    const CHALLENGE: &[u8] = b"+1 02020202020202020202020202020202\r\n";
    const DIALLER_PROOF: &[u8] =
        b"+711716ad889b2dbf7849f89e19f415515ae4c8eae5bf37d0296be48b8a21b049\r\n";
    const LISTENER_PROOF: &[u8] =
        b"+22e72325203a9dcdaa0b6a714b1b9f331eb8ded79c19209ca0296e9c4321359e\r\n";

    /// Runs one end against what the other end said. Returns the outcome, and what this end said.
    fn play(
        role: &[u8],
        secret: &str,
        nonce: u8,
        heard: &[&[u8]],
    ) -> (Result<BytesMut, Failure>, Vec<u8>) {
        let mut stream = tokio::io::join(io::Cursor::new(heard.concat()), Vec::new());
        let mut input = BytesMut::with_capacity(1024);
        let end = Handshake {
            stream: &mut stream,
            input: &mut input,
            secret: secret.as_bytes(),
            nonce: [nonce; 16],
            highest: 1,
            dialling: &mut Dialling::Peer,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let outcome = match role {
            DIALLER => runtime.block_on(end.dial()),
            _ => runtime.block_on(end.accept(Ok(1), None)),
        };
        (outcome.map(|_| input), stream.into_inner().1)
    }

    #[test]
    fn version_1_is_pinned() {
        let (rest, said) = play(DIALLER, "swordfish", 1, &[CHALLENGE, LISTENER_PROOF, b"frames"]);
        assert_eq!(said, [GREETING, DIALLER_PROOF].concat());
        assert_eq!(rest.unwrap(), "frames");
        let (rest, said) = play(LISTENER, "swordfish", 2, &[GREETING, DIALLER_PROOF]);
        assert_eq!(said, [CHALLENGE, LISTENER_PROOF].concat());
        assert_eq!(rest.unwrap(), "");
    }

    #[test]
    fn a_dialler_with_another_secret_gets_no_proof() {
        let (outcome, said) = play(LISTENER, "other", 2, &[GREETING, DIALLER_PROOF]);
        assert!(matches!(outcome, Err(Failure::WrongSecret)));
        let refusal = b"-the two ends have different values of mesh-secret\r\n";
        assert_eq!(said, [CHALLENGE, refusal].concat());
    }

    #[test]
    fn the_previous_secret_is_answered_in_kind_and_no_other_is() {
        let accept = |previous: &[u8]| {
            let heard = io::Cursor::new([GREETING, DIALLER_PROOF].concat());
            let (stream, input) = (&mut tokio::io::join(heard, Vec::new()), &mut BytesMut::new());
            let end = Handshake {
                stream,
                input,
                secret: b"new",
                nonce: [2; 16],
                highest: 1,
                dialling: &mut Dialling::Peer,
            };
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            runtime.block_on(end.accept(Ok(1), Some(previous))).map(|_| stream.writer().clone())
        };
        assert_eq!(accept(b"swordfish").unwrap(), [CHALLENGE, LISTENER_PROOF].concat());
        assert!(matches!(accept(b"other"), Err(Failure::WrongSecret)));
    }

    #[test]
    fn a_proof_cannot_be_reflected() {
        let (outcome, _) = play(DIALLER, "swordfish", 1, &[CHALLENGE, DIALLER_PROOF]);
        assert!(matches!(outcome, Err(Failure::WrongSecret)));
    }

    #[test]
    fn a_recorded_handshake_cannot_be_replayed_to_either_end() {
        let (outcome, _) = play(LISTENER, "swordfish", 3, &[GREETING, DIALLER_PROOF]);
        assert!(matches!(outcome, Err(Failure::WrongSecret)));
        let (outcome, _) = play(DIALLER, "swordfish", 3, &[CHALLENGE, LISTENER_PROOF]);
        assert!(matches!(outcome, Err(Failure::WrongSecret)));
    }

    #[test]
    fn a_later_release_is_offered_this_version() {
        let greeting = b"\xCAUSEWAY 7 01010101010101010101010101010101 more\r\n";
        assert!(play(LISTENER, "", 2, &[greeting]).1.starts_with(CHALLENGE));
    }

    #[test]
    fn a_build_that_is_too_old_is_told_so_once_it_has_proved_itself() {
        let heard = io::Cursor::new([GREETING, DIALLER_PROOF].concat());
        let (stream, input) = (&mut tokio::io::join(heard, Vec::new()), &mut BytesMut::new());
        let end = Handshake {
            stream,
            input,
            secret: b"swordfish",
            nonce: [2; 16],
            highest: 2,
            dialling: &mut Dialling::Peer,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        assert!(runtime.block_on(end.accept(Ok(2), None)).is_err());
        let refusal =
            b"-the group is at feature level 2, and this build supports 1: upgrade it\r\n";
        assert_eq!(*stream.writer(), [CHALLENGE, refusal].concat());
    }

    /// Runs two ends with these highest versions against each other, and returns their terms.
    fn agree(highest: [u32; 2], dialling: Dialling) -> Terms {
        let mut ends =
            <[_; 2]>::from(tokio::io::duplex(1024)).map(|end| (end, BytesMut::new(), dialling));
        let mut highest = highest.into_iter();
        let [dialler, listener] = ends.each_mut().map(|(stream, input, dialling)| {
            let highest = highest.next().unwrap();
            Handshake { stream, input, secret: b"", nonce: [1; 16], highest, dialling }
        });
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (dialled, accepted) =
            runtime.block_on(async { tokio::join!(dialler.dial(), listener.accept(Ok(1), None)) });
        let terms = dialled.unwrap();
        assert_eq!(terms, accepted.unwrap());
        terms
    }

    #[test]
    fn blocks_need_both_ends() {
        assert_eq!(agree([2, 2], Dialling::Peer), Terms { version: 2, has_blocks: true });
        assert_eq!(agree([2, 2], Dialling::Shard), Terms { version: 2, has_blocks: false });
        for highest in [[1, 2], [2, 1]] {
            assert_eq!(agree(highest, Dialling::Peer), Terms { version: 1, has_blocks: false });
        }
    }

    #[test]
    fn an_endless_line_is_cut_short() {
        let (outcome, _) = play(LISTENER, "", 2, &[MAGIC, &[b'1'; 100_000]]);
        assert!(matches!(outcome, Err(Failure::Malformed)));
    }

    proptest! {
        #[test]
        fn a_changed_byte_lets_nobody_in(at in 0..GREETING.len() + DIALLER_PROOF.len(), byte: u8) {
            let mut heard = [GREETING, DIALLER_PROOF].concat();
            prop_assume!(!heard[at].eq_ignore_ascii_case(&byte));
            heard[at] = byte;
            prop_assert!(play(LISTENER, "swordfish", 2, &[&heard]).0.is_err());
        }
    }
}
