//! Appending postcard encodings to a buffer that is already in use.

use serde::Serialize;
use smallvec::SmallVec;

pub(crate) trait Buffer {
    fn put_byte(&mut self, byte: u8);

    fn put(&mut self, bytes: &[u8]);
}

impl Buffer for Vec<u8> {
    #[inline]
    fn put_byte(&mut self, byte: u8) {
        self.push(byte);
    }

    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

impl<const N: usize> Buffer for SmallVec<[u8; N]> {
    #[inline]
    fn put_byte(&mut self, byte: u8) {
        self.push(byte);
    }

    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

#[inline]
pub(crate) fn append<T: Serialize + ?Sized>(buffer: &mut impl Buffer, value: &T) {
    postcard::serialize_with_flavor(value, Append(buffer)).expect("writing to memory cannot fail");
}

struct Append<'a, B>(&'a mut B);

impl<B: Buffer> postcard::ser_flavors::Flavor for Append<'_, B> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.put_byte(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most values are numbers of one byte, which are not worth a call to `memcpy`.
        match bytes {
            [byte] => self.0.put_byte(*byte),
            _ => self.0.put(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
