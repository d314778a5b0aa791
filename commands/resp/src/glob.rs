//! Redis's glob patterns: `*`, `?`, `[abc]`, `[^a-z]`, and `\` to quote the next byte.
//!
//! Only the part after the latest `*` is ever retried, so bounding that part bounds the cost for
//! each byte of text.

use crate::{Error, Result};

const MAX_RETRIED_BYTES: usize = 1024;

/// As in Redis, a pattern with more runs of `*` than this matches nothing.
const MAX_STARS: usize = 1000;

/// Refuses a client's pattern if matching it could take too long.
pub fn checked(pattern: &[u8]) -> Result<&[u8]> {
    let (mut rest, mut after_star) = (pattern, None);
    while let [first, tail @ ..] = rest {
        rest = match first {
            b'*' => after_star.insert(tail),
            b'[' => search_class(tail, 0, |byte| byte).1,
            b'\\' => tail.get(1..).unwrap_or_default(),
            _ => tail,
        };
        if after_star.is_some_and(|start| start.len() - rest.len() > MAX_RETRIED_BYTES) {
            return Err(Error::new(format!(
                "ERR pattern too costly: at most {MAX_RETRIED_BYTES} bytes may follow each '*'"
            )));
        }
    }
    Ok(pattern)
}

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte)
}

pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte.to_ascii_lowercase())
}

fn matches_folded(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    let mut stars = 0;
    // To retry, this keeps the pattern after the latest star, and the text that the star has not
    // matched.
    let mut retry: Option<(&[u8], &[u8])> = None;
    loop {
        if let [b'*', ..] = pattern {
            pattern = &pattern[pattern.iter().take_while(|&&byte| byte == b'*').count()..];
            stars += 1;
            if pattern.is_empty() || stars > MAX_STARS {
                return pattern.is_empty();
            }
            retry = Some((pattern, text));
        }
        let [byte, text_after @ ..] = text else { return pattern.is_empty() };
        if let Some(pattern_after) = match_byte(pattern, fold(*byte), fold) {
            (pattern, text) = (pattern_after, text_after);
        } else if let Some((after_star, [_, unswallowed @ ..])) = retry {
            (pattern, text) = (after_star, unswallowed);
            retry = Some((pattern, text));
        } else {
            return false;
        }
    }
}

/// Returns the rest of the pattern, if its first element accepts `byte`.
fn match_byte(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (accepted, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte, fold);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == byte, rest),
    };
    accepted.then_some(rest)
}

/// Returns whether the class holds `byte`, and the pattern after the class. The pattern's end
/// closes a class too.
fn search_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (fold(*from.min(to))..=fold(*from.max(to))).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_redis_syntax() {
        for (pattern, accepted, refused) in [
            ("", "", "a"),
            ("a*", "a", "ba"),
            ("*ab*c", "aabxabc", "abcx"),
            ("h?t", "hat", "ht"),
            ("[a-c]x", "bx", "dx"),
            ("[c-a]", "b", "d"),
            ("[^a-c]", "d", "a"),
            (r"[\]]", "]", r"\"),
            ("[ab", "b", "["),
            (r"\*", "*", "a"),
            (r"a\", r"a\", "a"),
            ("abc", "abc", "ABC"),
        ] {
            assert!(matches(pattern.as_bytes(), accepted.as_bytes()), "{pattern} {accepted}");
            assert!(!matches(pattern.as_bytes(), refused.as_bytes()), "{pattern} {refused}");
        }
        assert!(matches_ignoring_case(b"MAX[L-N]*y", b"maxmemorY"));
    }

    #[test]
    fn a_long_stretch_after_a_star_is_refused() {
        let is_allowed = |pattern: String| checked(pattern.as_bytes()).is_ok();
        assert!(is_allowed("a".repeat(5000) + "*" + &"a".repeat(1024)));
        assert!(is_allowed("*?".repeat(5000)));
        for element in ["a", "[*]", "[^*]", r"\*"] {
            assert!(!is_allowed(format!("*{}", element.repeat(1025))), "{element}");
        }
    }

    #[test]
    fn many_stars_do_not_multiply_the_work() {
        let pattern = "a*".repeat(500) + "b";
        assert!(!matches(pattern.as_bytes(), "a".repeat(5000).as_bytes()));
    }
}
