//! The patterns by which SORT finds other keys from an element.

use memchr::{memchr, memmem};

use crate::View;

#[derive(Clone, Copy)]
pub enum Pattern<'a> {
    /// The pattern `#` stands for the element itself.
    Element,
    /// The pattern `prefix*suffix` names a string, and `prefix*suffix->field` a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// A pattern without a `*` finds nothing.
    Nothing,
}

impl<'a> Pattern<'a> {
    pub fn parse(pattern: &'a [u8]) -> Self {
        let Some(star) = memchr(b'*', pattern) else {
            return if pattern == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
        match memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(at) => Self::Key { prefix, suffix: &rest[..at], field: Some(&rest[at + 2..]) },
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    pub fn look_up<'v>(self, view: View<'v>, element: &'v [u8]) -> Option<&'v [u8]> {
        match self {
            Self::Element => Some(element),
            Self::Nothing => None,
            Self::Key { prefix, suffix, field } => {
                let key = [prefix, element, suffix].concat();
                match field {
                    Some(field) => view.hash(&key).ok()??.get(field, view.now_ms()),
                    None => view.string(&key).ok()?,
                }
            }
        }
    }
}
