//! Reads the few fields of an X.509 certificate (RFC 5280, section 4.1) that rustls keeps to itself.

use der::asn1::{AnyRef, BitStringRef, GeneralizedTime, UtcTime};
use der::{DateTime, Decode, Reader, SliceReader};
use tokio_rustls::rustls::pki_types::{SignatureVerificationAlgorithm, UnixTime};

/// The first bytes of the optional fields for the version and the extensions.
const VERSION: u8 = 0xa0;
const EXTENSIONS: u8 = 0xa3;

/// The encoded identifiers of extensions.
const ALTERNATIVE_NAMES: &[u8] = &[0x55, 0x1d, 17];
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 0x1d, 19];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 0x1d, 37];

const TRUE: &[u8] = &[1, 1, 0xff];

/// A purpose is the last number of its identifier in an extended key usage.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Server = 1,
    Client = 2,
}

pub struct Certificate<'a> {
    pub is_version_one: bool,
    /// This is the content of the issuer's name.
    pub issuer: &'a [u8],
    /// This is the whole SubjectPublicKeyInfo.
    pub key_info: &'a [u8],
    not_before: DateTime,
    not_after: DateTime,
    /// Each extension is its identifier and its value.
    extensions: Vec<(&'a [u8], &'a [u8])>,
    signed: &'a [u8],
    signature_algorithm: &'a [u8],
    signature: &'a [u8],
}

pub struct PublicKey<'a> {
    algorithm: &'a [u8],
    bits: &'a [u8],
}

impl<'a> Certificate<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let [signed, algorithm, signature] = fields(bytes)?[..] else { return None };
        let all = fields(signed)?;
        let is_version_one = all.first()?.first() != Some(&VERSION);
        let [_, signed_algorithm, issuer, dates, _, key_info, ref optional @ ..] =
            all[usize::from(!is_version_one)..]
        else {
            return None;
        };
        let [not_before, not_after] = fields(dates)?[..] else { return None };
        if signed_algorithm != algorithm || (is_version_one && !optional.is_empty()) {
            return None;
        }
        let extensions = match optional.iter().find(|field| field.first() == Some(&EXTENSIONS)) {
            Some(tagged) => fields(content(tagged)?)?,
            None => Vec::new(),
        };
        let extension = |bytes| {
            let parts = fields(bytes)?;
            Some((content(parts.first()?)?, content(parts.last()?)?))
        };
        Some(Self {
            is_version_one,
            issuer: content(issuer)?,
            key_info,
            not_before: date(not_before)?,
            not_after: date(not_after)?,
            extensions: extensions.into_iter().map(extension).collect::<Option<_>>()?,
            signed,
            signature_algorithm: content(algorithm)?,
            signature: bits(signature)?,
        })
    }

    pub fn names_hosts(&self) -> bool {
        self.extension(ALTERNATIVE_NAMES).is_some()
    }

    pub fn is_authority(&self) -> bool {
        let constraints = self.extension(BASIC_CONSTRAINTS).and_then(fields);
        constraints.is_some_and(|fields| fields.first() == Some(&TRUE))
    }

    pub fn serves(&self, purpose: Purpose) -> bool {
        let wanted = [6, 8, 0x2b, 6, 1, 5, 5, 7, 3, purpose as u8];
        let is_listed = |usage| fields(usage).is_some_and(|all| all.contains(&&wanted[..]));
        self.extension(EXTENDED_KEY_USAGE).is_none_or(is_listed)
    }

    pub fn check_dates(&self, now: UnixTime) -> Result<(), String> {
        if now.as_secs() < self.not_before.unix_duration().as_secs() {
            Err(format!("the certificate is not valid before {}", self.not_before))
        } else if now.as_secs() > self.not_after.unix_duration().as_secs() {
            Err(format!("the certificate expired at {}", self.not_after))
        } else {
            Ok(())
        }
    }

    pub fn public_key(&self) -> Option<PublicKey<'a>> {
        PublicKey::parse(content(self.key_info)?)
    }

    /// Returns `None` if none of `algorithms` is the one that the certificate is signed with.
    pub fn is_signed_by(
        &self,
        key: &PublicKey,
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> Option<bool> {
        let mut fitting = algorithms.to_vec();
        fitting.retain(|it| it.signature_alg_id().as_ref() == self.signature_algorithm);
        (!fitting.is_empty()).then(|| key.has_signed(self.signed, self.signature, &fitting))
    }

    fn extension(&self, wanted: &[u8]) -> Option<&'a [u8]> {
        self.extensions.iter().find(|(id, _)| *id == wanted).map(|&(_, value)| value)
    }
}

impl<'a> PublicKey<'a> {
    /// Reads the content of a SubjectPublicKeyInfo.
    pub fn parse(key_info: &'a [u8]) -> Option<Self> {
        let [algorithm, key] = split(key_info)?[..] else { return None };
        Some(Self { algorithm: content(algorithm)?, bits: bits(key)? })
    }

    pub fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithms: &[&dyn SignatureVerificationAlgorithm],
    ) -> bool {
        algorithms.iter().any(|it| {
            it.public_key_alg_id().as_ref() == self.algorithm
                && it.verify_signature(self.bits, message, signature).is_ok()
        })
    }
}

/// Returns what follows a value's tag and length.
fn content(value: &[u8]) -> Option<&[u8]> {
    AnyRef::from_der(value).ok().map(AnyRef::value)
}

/// Returns the values in a sequence.
fn fields(sequence: &[u8]) -> Option<Vec<&[u8]>> {
    split(content(sequence)?)
}

fn split(bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let (mut reader, mut values) = (SliceReader::new(bytes).ok()?, Vec::new());
    while !reader.is_finished() {
        values.push(reader.tlv_bytes().ok()?);
    }
    Some(values)
}

fn bits(value: &[u8]) -> Option<&[u8]> {
    BitStringRef::from_der(value).ok()?.as_bytes()
}

fn date(value: &[u8]) -> Option<DateTime> {
    let short = UtcTime::from_der(value).map(|time| time.to_date_time());
    short.or_else(|_| GeneralizedTime::from_der(value).map(|time| time.to_date_time())).ok()
}
