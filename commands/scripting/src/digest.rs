//! The name by which EVALSHA finds a script.

/// A digest is a SHA-1 hash, in lower-case hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Digest([u8; 40]);

impl Digest {
    pub fn of(source: &[u8]) -> Self {
        let bytes = sha1_smol::Sha1::from(source).digest().bytes();
        let nibble = |at: usize| bytes[at / 2] >> (4 - at % 2 * 4) & 0xf;
        Self(std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))]))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn parse(word: &[u8]) -> Option<Self> {
        <[u8; 40]>::try_from(word).ok().map(|text| Self(text.map(|b| b.to_ascii_lowercase())))
    }
}
