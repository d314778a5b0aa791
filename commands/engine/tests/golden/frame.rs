//! Replies written on one line, with every RESP type told apart.

use std::fmt;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Frame {
    Integer(i64),
    /// A scalar, as it is shown.
    Word(String),
    /// An array, or a set or push with its marker.
    List(&'static str, Vec<Frame>),
    Map(Vec<(Frame, Frame)>),
}

impl Frame {
    pub fn parse_all(mut bytes: &[u8]) -> Vec<Frame> {
        std::iter::from_fn(|| (!bytes.is_empty()).then(|| Self::parse(&mut bytes))).collect()
    }

    fn parse(bytes: &mut &[u8]) -> Frame {
        let end = bytes.windows(2).position(|pair| pair == b"\r\n").expect("an unfinished reply");
        let (marker, line) = (bytes[0], String::from_utf8_lossy(&bytes[1..end]).into_owned());
        *bytes = &bytes[end + 2..];
        let len = || line.parse::<usize>().unwrap();
        let mut list =
            |prefix| Frame::List(prefix, (0..len()).map(|_| Self::parse(bytes)).collect());
        match (marker, line.as_str()) {
            (b'_', _) | (b'$', "-1") => Frame::Word("nil".into()),
            (b'*', "-1") => Frame::Word("nil-array".into()),
            (b'+', _) => Frame::Word(line),
            (b'-', _) => Frame::Word(format!("(error) {line}")),
            (b':', _) => Frame::Integer(line.parse().unwrap()),
            (b',', _) => Frame::Word(format!("{line}d")),
            (b'(', _) => Frame::Word(format!("{line}n")),
            (b'#', _) => Frame::Word((line == "t").to_string()),
            (b'*', _) => list(""),
            (b'~', _) => list("~"),
            (b'>', _) => list(">"),
            (b'%', _) => {
                Frame::Map((0..len()).map(|_| (Self::parse(bytes), Self::parse(bytes))).collect())
            }
            (b'$' | b'=', _) => {
                let text = bytes[..len()].escape_ascii().to_string().replace("\\'", "'");
                *bytes = bytes[len()..].strip_prefix(b"\r\n").expect("a bulk of the wrong length");
                Frame::Word(format!("{}\"{text}\"", if marker == b'=' { "=" } else { "" }))
            }
            _ => panic!("a reply starts with {:?}", char::from(marker)),
        }
    }

    pub fn sort(&mut self) {
        match self {
            Frame::List(_, items) => items.sort(),
            Frame::Map(pairs) => pairs.sort(),
            _ => {}
        }
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Frame::Integer(number) => write!(out, "{number}"),
            Frame::Word(word) => out.write_str(word),
            Frame::List(marker, items) => {
                let items: Vec<_> = items.iter().map(Frame::to_string).collect();
                write!(out, "{marker}[{}]", items.join(", "))
            }
            Frame::Map(pairs) => {
                let pairs: Vec<_> =
                    pairs.iter().map(|(key, value)| format!("{key}: {value}")).collect();
                write!(out, "{{{}}}", pairs.join(", "))
            }
        }
    }
}
