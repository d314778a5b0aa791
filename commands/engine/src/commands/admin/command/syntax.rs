//! Reads the syntax of the commands from `syntax.txt`, which explains its notation.

use std::collections::BTreeMap;
use std::iter::Peekable;
use std::sync::LazyLock;

const TEXT: &str = include_str!("syntax.txt");
const SIGNS: &[char] = &['[', ']', '(', ')', '|'];
const ELLIPSIS: &str = "...";

/// The file is read when a client first asks for it.
static SYNTAX: LazyLock<BTreeMap<&str, Vec<Argument>>> = LazyLock::new(parse_file);

/// Gives the type of a value by its name.
type Types = BTreeMap<&'static str, &'static str>;

#[derive(Debug)]
pub(super) struct Argument {
    pub name: String,
    pub kind: Kind,
    /// This keyword comes first.
    pub token: Option<&'static str>,
    pub is_optional: bool,
    pub repetition: Repetition,
    /// These are the alternatives of a choice, or the members of a sequence.
    pub parts: Vec<Argument>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The client supplies a word of this type.
    Value(&'static str),
    /// The keyword stands alone.
    Token,
    Choice,
    Sequence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repetition {
    Once,
    /// The keyword, if there is one, is given only once, as in `WEIGHTS 1 2`.
    AfterToken,
    /// The keyword is given each time, as in `GET a GET b`.
    WithToken,
}

/// Returns the arguments of the command with a name such as `get` or `client|list`.
pub(super) fn arguments_of(full_name: &str) -> &'static [Argument] {
    SYNTAX.get(full_name).map(Vec::as_slice).unwrap_or_default()
}

impl Argument {
    fn new(name: String, kind: Kind) -> Self {
        let (repetition, parts) = (Repetition::Once, Vec::new());
        Self { name, kind, token: None, is_optional: false, repetition, parts }
    }

    /// Makes a choice or a sequence. One with a single part is that part.
    fn group(kind: Kind, mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let names: Vec<_> = parts.iter().map(|part| part.name.as_str()).collect();
        let name = names.join(if kind == Kind::Choice { "-or-" } else { "-" });
        Self { parts, ..Self::new(name, kind) }
    }

    pub fn is_key(&self) -> bool {
        self.kind == Kind::Value("key")
    }

    fn is_required_keyword(&self) -> bool {
        self.kind == Kind::Token && !self.is_optional
    }
}

fn parse_file() -> BTreeMap<&'static str, Vec<Argument>> {
    let (mut types, mut commands) = (Types::new(), BTreeMap::new());
    for (name, rest) in lines() {
        match name.strip_prefix('@') {
            Some(kind) => types.extend(rest.split_whitespace().map(|name| (name, kind))),
            None => _ = commands.insert(name, parse_line(rest, &types)),
        }
    }
    commands
}

/// Returns the first word and the rest of each line that is not a comment.
fn lines() -> impl Iterator<Item = (&'static str, &'static str)> {
    TEXT.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once(' '))
}

fn parse_line(text: &'static str, types: &Types) -> Vec<Argument> {
    let mut parser = Parser { symbols: symbols(text).peekable(), types };
    let arguments = parser.sequence();
    debug_assert!(parser.symbols.next().is_none(), "a stray sign in {text}");
    arguments
}

/// Splits a line into words, signs and ellipses.
fn symbols(mut text: &'static str) -> impl Iterator<Item = &'static str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let word_len = text.find(|c| c == ' ' || c == '.' || SIGNS.contains(&c));
        let len = match word_len {
            Some(0) if text.starts_with(ELLIPSIS) => ELLIPSIS.len(),
            Some(0) => 1,
            _ => word_len.unwrap_or(text.len()),
        };
        let (symbol, rest) = text.split_at(len);
        text = rest;
        Some(symbol).filter(|symbol| !symbol.is_empty())
    })
}

struct Parser<'a, Symbols: Iterator> {
    symbols: Peekable<Symbols>,
    types: &'a Types,
}

impl<Symbols: Iterator<Item = &'static str>> Parser<'_, Symbols> {
    /// Reads arguments up to the end of the line, the bracket or the alternative.
    fn sequence(&mut self) -> Vec<Argument> {
        let mut arguments: Vec<Argument> = Vec::new();
        while let Some(symbol) = self.symbols.next_if(|it| !matches!(*it, "]" | ")" | "|")) {
            let mut argument = self.argument(symbol);
            if !argument.is_optional
                && argument.token.is_none()
                && let Some(keyword) = arguments.pop_if(|last| last.is_required_keyword())
            {
                argument.token = keyword.token;
            }
            arguments.push(argument);
        }
        arguments
    }

    fn argument(&mut self, symbol: &'static str) -> Argument {
        let mut argument = match symbol {
            "(" => self.choice(")"),
            "[" => Argument { is_optional: true, ..self.choice("]") },
            _ if symbol.starts_with(|c: char| c.is_ascii_lowercase()) => {
                let kind = self.types.get(symbol).copied().unwrap_or("string");
                Argument::new(symbol.into(), Kind::Value(kind))
            }
            _ => Argument { token: Some(symbol), ..Argument::new(name_of(symbol), Kind::Token) },
        };
        if self.symbols.next_if_eq(&ELLIPSIS).is_some() {
            let has_token = argument.token.is_some();
            argument.repetition =
                if has_token { Repetition::WithToken } else { Repetition::AfterToken };
        }
        argument
    }

    fn choice(&mut self, closing: &str) -> Argument {
        let mut alternatives = Vec::new();
        loop {
            alternatives.push(Argument::group(Kind::Sequence, self.sequence()));
            let end = self.symbols.next();
            if end != Some("|") {
                debug_assert_eq!(end, Some(closing), "after {alternatives:?}");
                return Argument::group(Kind::Choice, alternatives);
            }
        }
    }
}

/// Names a keyword. Tools make identifiers of the names, so a sign is spelled out.
fn name_of(keyword: &str) -> String {
    match keyword {
        "*" => "next-id".into(),
        "$" => "last-id".into(),
        "=" => "exactly".into(),
        "~" => "roughly".into(),
        "\"\"" => "empty".into(),
        _ => keyword.to_lowercase(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::{Keys, find_full, rows};

    /// Counts the words of the shortest request.
    fn fewest_words(argument: &Argument) -> usize {
        let parts = argument.parts.iter().map(fewest_words);
        let own = match argument.kind {
            Kind::Value(_) => 1,
            Kind::Token => 0,
            Kind::Choice => parts.min().unwrap().max(1),
            Kind::Sequence => parts.sum(),
        };
        if argument.is_optional { 0 } else { own + usize::from(argument.token.is_some()) }
    }

    fn has_key(argument: &Argument) -> bool {
        argument.is_key() || argument.parts.iter().any(has_key)
    }

    #[test]
    fn a_syntax_agrees_with_the_arity_and_the_keys_of_its_command() {
        let described =
            SYNTAX.iter().filter_map(|(name, it)| Some((find_full(name.as_bytes())?, it)));
        for (row, arguments) in described {
            let fewest = row.name_len() + arguments.iter().map(fewest_words).sum::<usize>();
            assert!(row.accepts(fewest), "{} with {fewest} words", row.full_name);
            let has_keys = !matches!(row.keys, Keys::None);
            assert_eq!(arguments.iter().any(has_key), has_keys, "{}", row.full_name);
        }
    }

    #[test]
    fn every_command_with_arguments_has_one_line_of_syntax() {
        let mut written: Vec<_> = lines().map(|(name, _)| name).collect();
        written.retain(|name| !name.starts_with('@'));
        assert_eq!(written.len(), SYNTAX.len(), "a command has two lines");
        written.retain(|name| find_full(name.as_bytes()).is_none());
        assert!(written.is_empty(), "no such commands: {written:?}");

        let plain = rows().iter().filter(|row| row.subcommands().is_empty());
        let with_arguments = plain.filter(|row| row.arity != row.name_len() as i8);
        let mut missing: Vec<_> = with_arguments.map(|row| row.full_name.as_str()).collect();
        // QUIT ignores whatever follows it.
        missing.retain(|name| *name != "quit" && !SYNTAX.contains_key(name));
        assert!(missing.is_empty(), "syntax.txt lacks {missing:?}");
    }
}
