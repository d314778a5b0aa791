//! Postcard encoding, with trailers.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Appends the postcard encoding of `value`.
pub fn append(bytes: Vec<u8>, value: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("writing to memory cannot fail")
}

/// Appends what later releases have added to a frame or a record, unless it is the default. The
/// first release reads what it knows and ignores the rest.
pub fn append_trailer<T: Serialize + Default + PartialEq>(bytes: Vec<u8>, trailer: &T) -> Vec<u8> {
    if *trailer == T::default() { bytes } else { append(bytes, trailer) }
}

/// Reads the bytes that follow a frame or a record.
pub fn read_trailer<T: DeserializeOwned + Default>(bytes: &[u8]) -> Option<T> {
    if bytes.is_empty() { Some(T::default()) } else { postcard::from_bytes(bytes).ok() }
}
