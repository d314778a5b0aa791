//! Tells the operator what an import did: each clash, each item left out, and the totals.

use std::io::Write;

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;

use super::libraries;
use crate::client::{self, Frame};
use crate::migrate::display::counted;
use crate::migrate::replay::LeftOut;

/// What became of a key or a library. Of its parts' changes, the greatest counts.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    #[default]
    None,
    Changed,
    New,
}

/// Counts items by their [`Change`].
#[derive(Default)]
pub struct Tally([u64; 3]);

impl Tally {
    pub fn add(&mut self, change: Change) {
        self.0[change as usize] += 1;
    }

    fn total(&self, one: &str, many: &str) -> String {
        counted(self.0.iter().sum(), one, many)
    }

    fn details(&self) -> String {
        let [unchanged, changed, new] = self.0;
        format!("{new} new, {changed} changed, {unchanged} unchanged")
    }
}

/// The key whose parts are being answered.
#[derive(Default)]
struct OpenKey {
    change: Change,
    /// Each part repeats a clash of types or TTLs, which is reported once.
    last_whole_clash: Option<[String; 4]>,
}

pub struct Report {
    /// Lines are printed above this bar.
    pub bar: ProgressBar,
    pub keys: Tally,
    pub libraries: Tally,
    pub expired: u64,
    is_merge: bool,
    is_dry_run: bool,
    open_key: OpenKey,
    clashes: u64,
    left_out: u64,
}

impl Report {
    pub fn new(is_merge: bool, is_dry_run: bool) -> Self {
        let (keys, libraries, expired, open_key, clashes, left_out) = Default::default();
        let bar = ProgressBar::hidden();
        Self { bar, keys, libraries, expired, is_merge, is_dry_run, open_key, clashes, left_out }
    }

    pub fn leave_out(&mut self, left_out: &LeftOut) {
        self.left_out += 1;
        self.bar.suspend(|| eprintln!("Left out {left_out}"));
    }

    pub fn left_out(&self) -> u64 {
        self.left_out
    }

    /// Takes the answer to a RESTORE-MERGE of the key that `what` names.
    pub fn add_part(&mut self, what: &str, reply: Frame) -> Result<()> {
        const MALFORMED: &str = "the server's answer to RESTORE-MERGE is malformed";
        let Ok([Frame::SimpleString(change), clashes]) = <[_; 2]>::try_from(client::array(reply)?)
        else {
            bail!(MALFORMED);
        };
        self.open_key.change = self.open_key.change.max(match &change[..] {
            b"new" => Change::New,
            b"changed" => Change::Changed,
            _ => Change::None,
        });
        for clash in client::array(clashes)? {
            let words = client::array(clash)?.into_iter().map(|word| {
                Ok(String::from_utf8_lossy(&client::bulk(word)?).replace(char::is_control, " "))
            });
            let clash = <[_; 4]>::try_from(words.collect::<Result<Vec<_>>>()?).ok();
            let clash = clash.context(MALFORMED)?;
            let [subject, held, given, kept] = &clash;
            let is_whole = matches!(subject.as_str(), "type" | "TTL");
            if is_whole
                && self.open_key.last_whole_clash.replace(clash.clone()).as_ref() == Some(&clash)
            {
                continue;
            }
            let outcome = match kept.as_str() {
                "key" => "the group wins",
                "payload" => "the file wins",
                _ => "both are kept, and their error rates add up",
            };
            self.clash(&format!("{what}, {subject}"), held, given, outcome)?;
        }
        Ok(())
    }

    pub fn end_key(&mut self) {
        self.keys.add(std::mem::take(&mut self.open_key).change);
    }

    pub fn abandon_key(&mut self) {
        self.open_key = OpenKey::default();
    }

    pub fn library_clash(&mut self, source: &[u8], held: &[u8], file_wins: bool) -> Result<()> {
        let same = source.iter().zip(held).take_while(|(a, b)| a == b);
        let line = 1 + same.filter(|(byte, _)| **byte == b'\n').count();
        let what = format!("{}, from line {line}", libraries::describe(source));
        let [held, given] = [held, source].map(|code| format!("{} bytes of code", code.len()));
        self.clash(&what, &held, &given, if file_wins { "the file wins" } else { "the group wins" })
    }

    /// A merge stops if its report cannot be written, since a clash must not go unreported.
    fn clash(&mut self, what: &str, held: &str, given: &str, outcome: &str) -> Result<()> {
        self.clashes += 1;
        let line = format!("Clash in {what}: the group has {held}, the file {given}; {outcome}.");
        self.bar
            .suspend(|| writeln!(std::io::stdout(), "{line}"))
            .context("cannot write the report")
    }

    pub fn describe_stop(&self) -> String {
        let keys = self.keys.total("key", "keys");
        if self.is_merge {
            format!("the merge stopped after {keys}, and can be run again")
        } else {
            format!("the import stopped after {keys}")
        }
    }

    /// Prints the totals. Fails if anything was left out.
    pub fn finish(self, unmatched: u64) -> Result<()> {
        let keys = self.keys.total("key", "keys");
        let libraries = self.libraries.total("function library", "function libraries");
        let mut lines = if self.is_merge {
            let verb = if self.is_dry_run { "Would merge" } else { "Merged" };
            let mut lines = vec![format!("{verb} {keys}: {}.", self.keys.details())];
            if self.libraries.0 != [0; 3] {
                lines.push(format!("{verb} {libraries}: {}.", self.libraries.details()));
            }
            lines.push(format!("Found {}.", counted(self.clashes, "clash", "clashes")));
            lines
        } else {
            vec![format!("Imported {keys} and {libraries}.")]
        };
        for (count, fate) in [(unmatched, "did not match"), (self.expired, "had expired")] {
            lines.extend((count > 0).then(|| format!("{} {fate}.", counted(count, "key", "keys"))));
        }
        writeln!(std::io::stdout(), "{}", lines.join("\n")).context("cannot write the report")?;
        ensure!(
            self.left_out == 0,
            "{} left out",
            counted(self.left_out, "item was", "items were")
        );
        Ok(())
    }
}
