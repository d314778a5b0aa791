//! Splits and joins lines of words with Redis's quoting, as in inline requests, redis.conf and ACL
//! files.

/// Returns the words of `line`, or `None` if its quotes do not balance.
pub fn split(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut text, mut words) = (Vec::new(), Vec::new());
    let mut rest = skip_spaces(line);
    while !rest.is_empty() {
        rest = skip_spaces(take_word(rest, &mut text)?);
        words.push(std::mem::take(&mut text));
    }
    Some(words)
}

/// Returns a line that [`split`] turns back into `words`.
pub fn join(words: &[impl AsRef<[u8]>]) -> String {
    words.iter().map(|word| quote(word.as_ref())).collect::<Vec<_>>().join(" ")
}

fn quote(word: &[u8]) -> String {
    let is_bare = |byte: &u8| byte.is_ascii_graphic() && !b"\"'".contains(byte);
    if !word.is_empty() && word.iter().all(is_bare) {
        String::from_utf8_lossy(word).into()
    } else {
        format!("\"{}\"", word.escape_ascii())
    }
}

fn skip_spaces(line: &[u8]) -> &[u8] {
    &line[line.iter().take_while(|byte| is_space(byte)).count()..]
}

/// Appends the first word of `line` to `text`, and returns what follows it.
fn take_word<'a>(mut line: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        match line {
            [] | [b' ' | b'\t' | b'\r' | b'\n', ..] => return Some(line),
            [quote @ (b'"' | b'\''), rest @ ..] => {
                let rest = take_quoted(rest, *quote, text)?;
                return rest.first().is_none_or(is_space).then_some(rest);
            }
            [byte, rest @ ..] => {
                text.push(*byte);
                line = rest;
            }
        }
    }
}

fn take_quoted<'a>(mut line: &'a [u8], quote: u8, text: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, length) = match (quote, line) {
            (_, []) => return None,
            (_, [byte, rest @ ..]) if *byte == quote => return Some(rest),
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (b'"', [b'\\', escape @ ..]) => unescape(escape)?,
            (_, [byte, ..]) => (*byte, 1),
        };
        text.push(byte);
        line = &line[length..];
    }
}

/// Returns the byte that follows a backslash, and the length of the escape with the backslash.
fn unescape(escape: &[u8]) -> Option<(u8, usize)> {
    let mut byte = [0];
    Some(match escape.first()? {
        b'x' if escape.len() > 2 && hex::decode_to_slice(&escape[1..3], &mut byte).is_ok() => {
            (byte[0], 4)
        }
        b'n' => (b'\n', 2),
        b'r' => (b'\r', 2),
        b't' => (b'\t', 2),
        b'b' => (0x08, 2),
        b'a' => (0x07, 2),
        other => (*other, 2),
    })
}

fn is_space(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || *byte == 0x0b
}
