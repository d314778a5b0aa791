//! A command in the form in which it travels to the lead.

use causeway_data::table::Flags;
use causeway_scripting::Scripting;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::acl::User;
use crate::rows::{Row, RowIndex};

/// A command, with the facts of its session that the lead needs. This is part of the peer format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Job {
    pub db: u8,
    pub is_resp3: bool,
    /// This holds the user's name and permissions, unless the user may do everything.
    pub user: Option<(String, String)>,
    pub words: Vec<ByteBuf>,
    /// For EXEC this holds the queued commands, and how many WATCH commands the lead must have
    /// seen.
    pub transaction: Option<(Vec<Vec<ByteBuf>>, u32)>,
}

impl Job {
    /// Says whether the job may run Lua.
    pub fn has_script(&self, rows: &RowIndex) -> bool {
        let queued = self.transaction.iter().flat_map(|(queued, _)| queued);
        let mut rows = queued.chain([&self.words]).filter_map(|words| rows.find(words.first()?));
        rows.any(|row| row.group == "scripting")
    }

    /// Returns roughly how much the job adds to a note.
    pub fn bytes(&self) -> usize {
        let queued = self.transaction.iter().flat_map(|(queued, _)| queued);
        let words: usize = queued.chain([&self.words]).flatten().map(|word| word.len() + 1).sum();
        words + self.user.as_ref().map_or(0, |(name, rules)| name.len() + rules.len())
    }

    /// Returns the keys that a script or a transaction names in order to read them.
    pub fn keys_read(&self, rows: &RowIndex) -> Vec<&[u8]> {
        let queued = self.transaction.iter().flat_map(|(queued, _)| queued);
        let mut keys = Vec::new();
        for words in queued.chain([&self.words]).map(|words| unpack(words)) {
            let reads = |row: &&Row| row.has(Flags::READONLY) || row.group == "scripting";
            if let Some(row) = rows.resolve(&words).filter(reads) {
                keys.extend(row.keys_of(&words));
            }
        }
        keys
    }

    pub fn set_user(&mut self, user: &User) {
        self.user = (!user.is_unrestricted()).then(|| (user.name.clone(), user.permissions()));
    }

    /// Lets an EVAL take the place of an EVALSHA that the user may send. The script's own commands
    /// are still checked, and none of them can be an EVAL.
    pub fn permit_eval(&mut self) {
        if let Some((_, rules)) = &mut self.user {
            rules.push_str(" (~* +eval +eval_ro)");
        }
    }
}

pub(crate) fn pack(words: &[impl AsRef<[u8]>]) -> Vec<ByteBuf> {
    words.iter().map(|word| ByteBuf::from(word.as_ref())).collect()
}

pub(crate) fn unpack(words: &[ByteBuf]) -> Vec<&[u8]> {
    words.iter().map(|word| word.as_slice()).collect()
}

/// Returns the EVAL that does what this request does, if it is an EVALSHA of a script cached here.
pub(crate) fn as_eval(
    scripting: &Scripting,
    rows: &RowIndex,
    words: &[&[u8]],
) -> Option<Vec<ByteBuf>> {
    let name: &[u8] = match rows.resolve(words)?.name {
        "evalsha" => b"eval",
        "evalsha_ro" => b"eval_ro",
        _ => return None,
    };
    let source = scripting.cached_source(words.get(1)?)?;
    Some(pack(&[&[name, source], &words[2..]].concat()))
}
