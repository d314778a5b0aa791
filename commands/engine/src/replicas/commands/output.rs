//! Encodes the commands for one batch of changes, as one transaction.

use std::borrow::Cow;

use causeway_resp::Reply;

/// One command takes at most this many words of elements, which keeps pairs together.
const WORDS_PER_COMMAND: usize = 1024;

pub type Word<'a> = Cow<'a, [u8]>;

pub fn number(number: impl ToString) -> Word<'static> {
    number.to_string().into_bytes().into()
}

#[derive(Default)]
pub struct Output {
    /// The next commands are for this database.
    pub db: u8,
    /// This many bytes restate what has not changed, because no command makes just the change.
    pub restated_bytes: usize,
    transaction: Commands,
    /// Redis 7.0 does not know these commands, and would refuse a transaction that held one.
    afterwards: Commands,
}

#[derive(Default)]
struct Commands {
    encoded: Reply,
    count: usize,
    first_db: Option<u8>,
    last_db: Option<u8>,
}

impl Output {
    pub fn command(&mut self, words: &[&[u8]]) {
        self.transaction.add(self.db, words, &[]);
    }

    pub fn command_afterwards(&mut self, words: &[&[u8]]) {
        self.afterwards.add(self.db, words, &[]);
    }

    /// Adds as many commands that start with `head` as the elements need, which may be none.
    pub fn for_all<'a>(
        &mut self,
        head: &[&[u8]],
        elements: impl IntoIterator<Item = impl Into<Word<'a>>>,
    ) {
        let mut elements = elements.into_iter().map(Into::into).peekable();
        while elements.peek().is_some() {
            let tail: Vec<_> = elements.by_ref().take(WORDS_PER_COMMAND).collect();
            self.transaction.add(self.db, head, &tail);
        }
    }

    /// Counts what `write` adds as [restated](Self::restated_bytes).
    pub fn restating(&mut self, write: impl FnOnce(&mut Self)) {
        let before = self.transaction.encoded.bytes.len();
        write(self);
        self.restated_bytes += self.transaction.encoded.bytes.len() - before;
    }

    /// Appends the commands to a stream in which `selected` is the current database.
    pub fn finish(self, stream: &mut Reply, selected: &mut Option<u8>) {
        let is_atomic = self.transaction.count > 1;
        for (commands, is_atomic) in [(self.transaction, is_atomic), (self.afterwards, false)] {
            let Some(first_db) = commands.first_db else { continue };
            select(stream, *selected, first_db);
            if is_atomic {
                stream.bulks(["MULTI"]);
            }
            stream.bytes.extend(commands.encoded.bytes);
            if is_atomic {
                stream.bulks(["EXEC"]);
            }
            *selected = commands.last_db;
        }
    }
}

impl Commands {
    fn add(&mut self, db: u8, head: &[&[u8]], tail: &[Word]) {
        self.first_db.get_or_insert(db);
        select(&mut self.encoded, self.last_db.replace(db).or(Some(db)), db);
        self.encoded.array(head.len() + tail.len());
        head.iter().for_each(|word| self.encoded.bulk(word));
        tail.iter().for_each(|word| self.encoded.bulk(word));
        self.count += 1;
    }
}

fn select(stream: &mut Reply, selected: Option<u8>, db: u8) {
    if selected != Some(db) {
        stream.bulks(["SELECT", &db.to_string()]);
    }
}
