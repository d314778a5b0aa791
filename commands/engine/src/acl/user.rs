//! A user has passwords to log in with, and selectors that say what it may do.

use causeway_resp::{Error, Reply, excerpt};
use causeway_settings::Settings;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::denial::Denial;
use super::selector::{Outcome, SYNTAX, Selector};
use crate::rows::{Row, RowIndex};

pub(crate) const DEFAULT_USER: &str = "default";

const UNMATCHED: &str = "Unmatched parenthesis in acl selector";

type PasswordHash = [u8; 32];

#[derive(Clone)]
pub(crate) struct User {
    pub name: String,
    pub needs_no_password: bool,
    is_enabled: bool,
    passwords: Vec<PasswordHash>,
    /// The first selector holds the rules given outside parentheses.
    selectors: Vec<Selector>,
    /// This is cached, so that the usual user costs one branch per command.
    is_unrestricted: bool,
}

/// A rule that is not valid.
pub(crate) struct BadRule {
    /// This is the rule's text, or a placeholder if it holds a password.
    pub rule: String,
    pub why: &'static str,
}

impl BadRule {
    fn new(rule: &[u8], why: &'static str) -> Self {
        let is_secret = matches!(rule.first(), Some(b'>' | b'<' | b'#' | b'!'));
        Self { rule: if is_secret { "(redacted)".into() } else { excerpt(rule).into() }, why }
    }
}

impl From<BadRule> for Error {
    fn from(BadRule { rule, why }: BadRule) -> Self {
        Self::new(match why {
            UNMATCHED => format!("ERR {why} starting at '{rule}'."),
            _ => format!("ERR Error in ACL SETUSER modifier '{rule}': {why}"),
        })
    }
}

impl User {
    /// Makes a user that is disabled and is allowed nothing.
    pub fn new(
        name: &[u8],
        rows: &'static RowIndex,
        settings: &Settings,
    ) -> Result<Self, &'static str> {
        let is_plain = |name: &&str| !name.contains(|c: char| c.is_ascii_whitespace() || c == '\0');
        let name = str::from_utf8(name).ok().filter(is_plain).filter(|name| !name.is_empty());
        let name = name.ok_or("Usernames can't contain spaces or null characters")?;
        Ok(Self::with(name, Selector::new(rows, settings)))
    }

    pub(super) fn unrestricted(rows: &'static RowIndex) -> Self {
        Self::with("", Selector::everything(rows))
    }

    pub(super) fn initial_default(rows: &'static RowIndex, settings: &Settings) -> Self {
        let mut user =
            Self { is_enabled: true, ..Self::with(DEFAULT_USER, Selector::everything(rows)) };
        user.require_password(settings.requirepass.as_deref());
        user
    }

    fn with(name: &str, root: Selector) -> Self {
        Self {
            name: name.into(),
            needs_no_password: false,
            is_enabled: false,
            passwords: Vec::new(),
            is_unrestricted: root.is_unrestricted(),
            selectors: vec![root],
        }
    }

    pub(super) fn require_password(&mut self, password: Option<&str>) {
        self.needs_no_password = password.is_none();
        self.passwords = password.map(|password| hash(password.as_bytes())).into_iter().collect();
    }

    /// Says whether the user can be used without logging in.
    pub fn is_open(&self) -> bool {
        self.is_enabled && self.needs_no_password
    }

    pub fn is_unrestricted(&self) -> bool {
        self.is_unrestricted
    }

    pub(super) fn accepts(&self, password: &[u8]) -> bool {
        let given = hash(password);
        let is_known = self.passwords.iter().any(|known| known.ct_eq(&given).into());
        self.is_enabled && (self.needs_no_password || is_known)
    }

    /// Checks a request, which must have the right arity, against the user's selectors.
    #[inline]
    pub fn permits<'a>(&self, row: &Row, words: &[&'a [u8]]) -> Result<(), Denial<'a>> {
        if self.is_unrestricted {
            return Ok(());
        }
        let mut furthest = Denial::Command;
        for selector in &self.selectors {
            let Err(denial) = selector.permits(row, words) else { return Ok(()) };
            furthest = furthest.max(denial);
        }
        Err(furthest)
    }

    pub fn may_use_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.selectors.iter().any(|selector| selector.may_use_channel(name, is_pattern))
    }

    /// Applies rules as ACL SETUSER takes them: a selector in parentheses may span several.
    pub fn with_rules(mut self, rules: &[&[u8]], settings: &Settings) -> Result<Self, BadRule> {
        let mut rules = rules.iter();
        while let Some(&first) = rules.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let unmatched = || BadRule::new(first, UNMATCHED);
                rule.push(b' ');
                rule.extend(*rules.next().ok_or_else(unmatched)?);
            }
            self.apply(&rule, settings).map_err(|why| BadRule::new(&rule, why))?;
        }
        self.is_unrestricted = self.selectors.iter().any(Selector::is_unrestricted);
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], settings: &Settings) -> Outcome {
        match rule {
            [] => {}
            [b'>', password @ ..] => self.add_password(hash(password)),
            [b'#', text @ ..] => self.add_password(parse_hash(text)?),
            [b'<', password @ ..] => self.remove_password(hash(password))?,
            [b'!', text @ ..] => self.remove_password(parse_hash(text)?)?,
            [b'(', rules @ .., b')'] => {
                let mut selector = Selector::new(self.selectors[0].rows(), settings);
                let mut rules = str::from_utf8(rules).map_err(|_| SYNTAX)?.split_ascii_whitespace();
                rules.try_for_each(|rule| selector.apply(rule))?;
                self.selectors.push(selector);
            }
            _ => self.apply_word(str::from_utf8(rule).map_err(|_| SYNTAX)?, settings)?,
        }
        Ok(())
    }

    fn apply_word(&mut self, rule: &str, settings: &Settings) -> Outcome {
        match rule.to_lowercase().as_str() {
            "on" => self.is_enabled = true,
            "off" => self.is_enabled = false,
            "nopass" => self.require_password(None),
            "resetpass" => (self.needs_no_password, self.passwords) = (false, Vec::new()),
            "clearselectors" => self.selectors.truncate(1),
            "reset" => {
                *self = Self::with(&self.name, Selector::new(self.selectors[0].rows(), settings))
            }
            // Redis writes these into its files. RESTORE always checks its payload here.
            "sanitize-payload" | "skip-sanitize-payload" => {}
            _ => self.selectors[0].apply(rule)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
        self.needs_no_password = false;
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Outcome {
        let at = self.passwords.iter().position(|known| *known == hash);
        let at = at.ok_or("The password you are trying to remove from the user does not exist")?;
        self.passwords.remove(at);
        Ok(())
    }

    fn flags(&self) -> Vec<&'static str> {
        let state = Some(if self.is_enabled { "on" } else { "off" });
        let flags = [state, self.needs_no_password.then_some("nopass"), Some("sanitize-payload")];
        flags.into_iter().flatten().collect()
    }

    /// Writes the reply of ACL GETUSER.
    pub fn write_details(&self, reply: &mut Reply) {
        let write_selector = |selector: &Selector, reply: &mut Reply| {
            reply.name("commands").bulk(selector.command_rules());
            reply.name("keys").bulk(selector.key_rules());
            reply.name("channels").bulk(selector.channel_rules());
        };
        reply.map(6);
        reply.name("flags").set(self.flags().len());
        self.flags().iter().for_each(|flag| reply.bulk(flag));
        reply.name("passwords").bulks(self.passwords.iter().map(hex::encode));
        write_selector(&self.selectors[0], reply);
        reply.name("selectors").array(self.selectors.len() - 1);
        for selector in &self.selectors[1..] {
            reply.map(3);
            write_selector(selector, reply);
        }
    }

    /// Returns the user's line in ACL LIST and in the ACL file.
    pub fn describe(&self) -> String {
        let mut words = vec![format!("user {}", self.name), self.flags().join(" ")];
        words.extend(self.passwords.iter().map(|hash| format!("#{}", hex::encode(hash))));
        words.push(self.permissions());
        words.join(" ")
    }

    /// Returns the rules that say what the user may do, without those for logging in.
    pub fn permissions(&self) -> String {
        let others =
            self.selectors[1..].iter().map(|selector| format!(" ({})", selector.describe()));
        self.selectors[0].describe() + &others.collect::<String>()
    }
}

fn hash(password: &[u8]) -> PasswordHash {
    Sha256::digest(password).into()
}

fn parse_hash(text: &[u8]) -> Result<PasswordHash, &'static str> {
    let mut hash = PasswordHash::default();
    if hex::decode_to_slice(text, &mut hash).is_ok() && !text.iter().any(u8::is_ascii_uppercase) {
        return Ok(hash);
    }
    Err("The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters")
}
