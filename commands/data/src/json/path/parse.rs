//! Parses a JSONPath. Spaces may stand between any two tokens.
//!
//! ```text
//! path      = "$" selectors
//! selectors = (name | "*")? ("." (name | "*") | ".." (name | "*" | bracket) | "."? bracket)*
//! bracket   = "[" ("*" | strings | integers | integer? ":" integer? (":" step?)? | "?" any) "]"
//! any       = all ("||" all)*
//! all       = test ("&&" test)*
//! test      = "(" any ")" | term (("==" | "!=" | "<" | "<=" | ">" | ">=" | "=~") term)?
//! term      = ("@" | "$") selectors | number | string | "true" | "false" | "null"
//! ```

use causeway_resp::{Error, Result};
use causeway_store::value::json::{Node, Step, escape};

use super::pattern::Pattern;
use super::syntax::{Comparison, Condition, Selector, Selectors, Term};

const MAX_BYTES: usize = 64 << 10;
/// This many filters and parentheses may be inside one another.
const MAX_NESTING: usize = 32;

pub fn parse(path: &str) -> Result<Selectors> {
    if path.len() > MAX_BYTES {
        return Err(Error::new(format!("ERR the path is longer than {MAX_BYTES} bytes")));
    }
    let mut parser = Parser { path, at: 0, nesting: 0 };
    parser.expect("$")?;
    let selectors = parser.selectors()?;
    if parser.peek().is_none() { Ok(selectors) } else { parser.fail("'.', '..', '['") }
}

struct Parser<'a> {
    path: &'a str,
    at: usize,
    nesting: usize,
}

/// These methods read selectors.
impl Parser<'_> {
    fn selectors(&mut self) -> Result<Selectors> {
        let mut selectors = Selectors::new();
        selectors.extend(self.name_or_star());
        loop {
            let has_dot = self.take(".");
            if has_dot && self.rest().first() == Some(&b'.') {
                self.at += 1;
                selectors.push(Selector::Descendants);
            }
            let selector = match self.peek() {
                Some(b'[') => self.bracket()?,
                _ if has_dot => {
                    self.name_or_star().map_or_else(|| self.fail("<string>, '*'"), Ok)?
                }
                _ => return Ok(selectors),
            };
            selectors.push(selector);
        }
    }

    #[inline]
    fn name_or_star(&mut self) -> Option<Selector> {
        if self.take("*") {
            return Some(Selector::Children);
        }
        let name = self.take_while(|it| it.is_ascii_alphanumeric() || b"-_`~+#%$^/:".contains(it));
        (!name.is_empty()).then(|| Selector::Field(Step::field(name.as_bytes())))
    }

    fn bracket(&mut self) -> Result<Selector> {
        self.expect("[")?;
        let selector = match self.peek() {
            _ if self.take("*") => Selector::Children,
            _ if self.take("?") => Selector::Filter(self.any()?),
            Some(b'"' | b'\'') => {
                let field = |parser: &mut Self| Ok(Selector::Field(Step::field(&parser.string()?)));
                field(self).and_then(|first| self.several(first, field))?
            }
            _ => self.indexes()?,
        };
        self.expect("]").map(|()| selector)
    }

    fn indexes(&mut self) -> Result<Selector> {
        let start = self.integer();
        if !self.take(":") {
            let Some(first) = start else { return self.fail("<string>, <number>, ':', '*', '?'") };
            return self.several(Selector::Index(first), |parser| {
                parser
                    .integer()
                    .map_or_else(|| parser.fail("<number>"), |it| Ok(Selector::Index(it)))
            });
        }
        let end = self.integer();
        let has_step = self.take(":") && matches!(self.peek(), Some(b'1'..=b'9'));
        let step = has_step.then(|| self.integer()).flatten().unwrap_or(1) as usize;
        Ok(Selector::Slice { start: start.unwrap_or(0), end: end.unwrap_or(i64::MAX), step })
    }

    fn several(
        &mut self,
        first: Selector,
        item: impl Fn(&mut Self) -> Result<Selector>,
    ) -> Result<Selector> {
        if self.peek() != Some(b',') {
            return Ok(first);
        }
        let mut items = vec![first];
        while self.take(",") {
            items.push(item(self)?);
        }
        Ok(Selector::Several(items))
    }
}

/// These methods read filters.
impl Parser<'_> {
    fn any(&mut self) -> Result<Condition> {
        if self.nesting == MAX_NESTING {
            return Err(Error::new(format!("ERR the path nests more than {MAX_NESTING} filters")));
        }
        self.nesting += 1;
        let all = |parser: &mut Self| parser.joined("&&", Self::test, Condition::All);
        self.joined("||", all, Condition::Any).inspect(|_| self.nesting -= 1)
    }

    fn joined(
        &mut self,
        operator: &str,
        part: impl Fn(&mut Self) -> Result<Condition>,
        join: fn(Vec<Condition>) -> Condition,
    ) -> Result<Condition> {
        let mut parts = vec![part(self)?];
        while self.take(operator) {
            parts.push(part(self)?);
        }
        Ok(join(parts))
    }

    fn test(&mut self) -> Result<Condition> {
        const COMPARISONS: [(&str, Comparison); 6] = [
            ("==", Comparison::Equal),
            ("!=", Comparison::NotEqual),
            ("<=", Comparison::LessOrEqual),
            (">=", Comparison::GreaterOrEqual),
            ("<", Comparison::Less),
            (">", Comparison::Greater),
        ];
        if self.take("(") {
            return self.any().and_then(|inner| self.expect(")").map(|()| inner));
        }
        let left = self.term()?;
        if self.take("=~") {
            return Ok(match self.term()? {
                Term::Literal(text) => Condition::Matches(
                    left,
                    Node::Text(&text).string().and_then(|it| Pattern::new(&it)),
                ),
                right => Condition::MatchesValue(left, right),
            });
        }
        Ok(match COMPARISONS.into_iter().find(|(operator, _)| self.take(operator)) {
            Some((_, comparison)) => Condition::Compare(left, comparison, self.term()?),
            None => Condition::Exists(left),
        })
    }

    fn term(&mut self) -> Result<Term> {
        if let Some(word) = ["true", "false", "null"].into_iter().find(|word| self.take(word)) {
            return Ok(Term::Literal(word.into()));
        }
        Ok(match self.peek() {
            _ if self.take("@") => Term::FromCurrent(self.selectors()?.into_vec()),
            _ if self.take("$") => Term::FromRoot(self.selectors()?.into_vec()),
            Some(b'"' | b'\'') => Term::Literal([b"\"", &self.string()?[..], b"\""].concat()),
            _ => Term::Literal(self.number()?.into()),
        })
    }
}

/// These methods read tokens.
impl<'a> Parser<'a> {
    /// Returns the characters as JSON spells them. A backslash escapes itself or the quote.
    fn string(&mut self) -> Result<Vec<u8>> {
        let Some(quote @ (b'"' | b'\'')) = self.peek() else { return self.fail("<string>") };
        self.at += 1;
        let mut spelled = Vec::new();
        loop {
            escape(self.take_while(|&it| it != quote && it != b'\\').as_bytes(), &mut spelled);
            match *self.rest() {
                [b'\\', escaped, ..] if escaped == quote || escaped == b'\\' => {
                    escape(&[escaped], &mut spelled);
                    self.at += 2;
                }
                [b'\\', ..] | [] => return self.fail("the closing quote"),
                _ => break,
            }
        }
        self.at += 1;
        Ok(spelled)
    }

    fn number(&mut self) -> Result<&'a str> {
        let start = self.at;
        if self.integer().is_none() {
            return self.fail("'@', '$', '(', <string>, <number>, true, false, null");
        }
        if let [b'.', b'0'..=b'9', ..] = self.rest() {
            self.at += 1;
            self.take_while(u8::is_ascii_digit);
        }
        Ok(&self.path[start..self.at])
    }

    /// An integer that is out of range stands for the nearest that is not.
    fn integer(&mut self) -> Option<i64> {
        let sign_len = usize::from(self.peek()? == b'-');
        let digits = match &self.rest()[sign_len..] {
            [b'0', ..] => 1,
            rest => rest.iter().take_while(|it| it.is_ascii_digit()).count(),
        };
        let spelled = (digits > 0).then(|| &self.path[self.at..][..sign_len + digits])?;
        self.at += spelled.len();
        Some(spelled.parse().unwrap_or(if sign_len == 0 { i64::MAX } else { i64::MIN }))
    }

    /// `goes_on` must treat all bytes beyond ASCII alike.
    #[inline]
    fn take_while(&mut self, goes_on: impl Fn(&u8) -> bool) -> &'a str {
        let start = self.at;
        self.at += self.rest().iter().take_while(|it| goes_on(it)).count();
        &self.path[start..self.at]
    }

    fn expect(&mut self, token: &str) -> Result {
        if self.take(token) { Ok(()) } else { self.fail(&format!("'{token}'")) }
    }

    #[inline]
    fn take(&mut self, token: &str) -> bool {
        let found = self.peek().is_some() && self.rest().starts_with(token.as_bytes());
        self.at += if found { token.len() } else { 0 };
        found
    }

    /// Passes any spaces, and returns the byte after them.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        while self.rest().first() == Some(&b' ') {
            self.at += 1;
        }
        self.rest().first().copied()
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.path.as_bytes()[self.at..]
    }

    #[cold]
    fn fail<T>(&self, expected: &str) -> Result<T> {
        let place = match self.path.split_at(self.at) {
            (before, "") => format!("{before} <<<<----"),
            (before, after) => format!("{before} ---->>>> {after}"),
        };
        Err(Error::new(format!(
            "Error occurred on position {}, \"{place}\", expected one of the following: {expected}.",
            self.at
        )))
    }
}
