//! The encoding of a message. The same bytes are its frame on every link and its log record.

use std::borrow::Cow;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::encoding::append;
use crate::tag::{Dot, Message, Time, Vector};

/// The first byte of a message, and of no other frame or record.
const MESSAGE: u8 = 0x81;
/// This limit leaves the clock room to count on after any time that is accepted.
const LATEST: Time = Time(u64::MAX >> 1);

/// A message with its encoding.
pub type Envelope = Message<Body>;

#[derive(Clone, Debug)]
pub struct Body {
    pub time: Time,
    pub kind: Kind,
    /// The whole message.
    pub bytes: Bytes,
    payload_at: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Data,
    /// Data that was stable at once, as its origin was alone. It never crosses a link.
    Lone,
    /// The payload is a `Control`, which changes the group.
    Control,
    /// Data that takes the place of these messages, which the group never got.
    Reissue(Box<Vector>),
}

impl Body {
    /// A body that has yet to be [sealed](Envelope::seal).
    pub fn new(time: Time, kind: Kind) -> Self {
        Self { time, kind, bytes: Bytes::new(), payload_at: 0 }
    }

    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.payload_at..]
    }
}

impl Envelope {
    pub(crate) fn seal<'a>(mut self, payload: impl Into<Cow<'a, [u8]>>) -> Self {
        let payload = payload.into();
        let header =
            (MESSAGE, self.dot, self.body.time, &self.body.kind, self.opaque, &self.context);
        let length = postcard::experimental::serialized_size(&header).unwrap_or_default();
        let bytes = match payload {
            Cow::Borrowed(payload) => {
                let mut bytes = append(Vec::with_capacity(length + payload.len()), &header);
                bytes.extend_from_slice(payload);
                bytes
            }
            Cow::Owned(mut bytes) => {
                bytes.reserve_exact(length);
                bytes.splice(..0, append(Vec::new(), &header));
                bytes
            }
        };
        self.body.payload_at = length;
        self.body.bytes = bytes.into();
        self
    }

    pub(crate) fn open(bytes: Bytes) -> Option<Self> {
        let ((first, dot, time, kind, opaque, context), payload) =
            postcard::take_from_bytes::<(u8, Dot, Time, Kind, bool, Vector)>(&bytes).ok()?;
        let payload_at = bytes.len() - payload.len();
        let is_sound = first == MESSAGE
            && (1..u64::MAX).contains(&dot.seq)
            && time <= LATEST
            && context.get(dot.origin) == 0;
        let body = Body { time, kind, bytes, payload_at };
        is_sound.then_some(Self { dot, context, opaque, body })
    }
}

/// The dot of a log record or frame that is a message.
pub fn record_dot(record: &[u8]) -> Option<Dot> {
    let [MESSAGE, header @ ..] = record else { return None };
    postcard::take_from_bytes(header).ok().map(|(dot, _)| dot)
}
