//! Key specifications tell a client where a command's keys are, so that it can route a request
//! without asking. They follow from the command's row, unless that finds its keys with a function.

use causeway_data::table::{KeyUse, Keys};
use causeway_resp::Reply;

use crate::rows::Row;

pub(super) struct KeySpec {
    usage: KeyUse,
    begin: Begin,
    find: Find,
}

/// Says at which word the search for keys begins.
#[derive(Clone, Copy)]
enum Begin {
    Index(i64),
    /// The keyword is looked for from word `from` on, or backwards if that is negative.
    After {
        keyword: &'static str,
        from: i64,
    },
    Unknown,
}

/// Says which words from there on are keys.
#[derive(Clone, Copy)]
enum Find {
    /// A negative `last` counts from the end. With a `limit` of 2, only half the words are searched.
    Range {
        last: i64,
        step: i64,
        limit: i64,
    },
    /// The first word counts the keys.
    Counted {
        step: i64,
    },
    Unknown,
}

const ONE: Find = Find::Range { last: 0, step: 1, limit: 0 };
const REST: Find = Find::Range { last: -1, step: 1, limit: 0 };
const HALF: Find = Find::Range { last: -1, step: 1, limit: 2 };

pub(super) fn key_specs(row: &Row) -> Vec<KeySpec> {
    let (first, later) = (row.key_uses[0], row.key_uses[row.key_uses.len() - 1]);
    let at = |index: i64, find, usage| KeySpec { usage, begin: Begin::Index(index), find };
    let after =
        |keyword, from, find, usage| KeySpec { usage, begin: Begin::After { keyword, from }, find };
    let unknown = |usage| KeySpec { usage, begin: Begin::Unknown, find: Find::Unknown };
    let radius = |from| {
        let stores = ["STORE", "STOREDIST"].map(|keyword| after(keyword, from, ONE, later));
        [at(1, ONE, first)].into_iter().chain(stores).collect()
    };
    match (row.full_name.as_str(), row.keys) {
        ("spublish", _) => vec![at(1, ONE, KeyUse::NOT_KEY)],
        ("ssubscribe" | "sunsubscribe", _) => vec![at(1, REST, KeyUse::NOT_KEY)],
        ("sort", _) => vec![at(1, ONE, first), unknown(first), unknown(later)],
        ("sort_ro", _) => vec![at(1, ONE, first), unknown(first)],
        ("georadius", _) => radius(6),
        ("georadiusbymember", _) => radius(5),
        ("xread", _) => vec![after("STREAMS", 1, HALF, first)],
        ("xreadgroup", _) => vec![after("STREAMS", 4, HALF, first)],
        ("msetex", _) => vec![at(1, Find::Counted { step: 2 }, first)],
        ("migrate", _) => {
            vec![at(3, ONE, first), after("KEYS", -2, REST, first | KeyUse::INCOMPLETE)]
        }
        (_, Keys::None) => Vec::new(),
        (_, Keys::Range { first: start, last, step }) => {
            let (start, last, step) = (start as i64, last as i64, step as i64);
            let from = |start, usage| {
                let last = if last < 0 { last } else { last - start };
                at(start, Find::Range { last, step, limit: 0 }, usage)
            };
            if first == later {
                vec![from(start, first)]
            } else {
                vec![at(start, ONE, first), from(start + step, later)]
            }
        }
        (_, Keys::Counted { at: index, destination }) => {
            let counted = at(index as i64, Find::Counted { step: 1 }, later);
            destination.then(|| at(1, ONE, first)).into_iter().chain([counted]).collect()
        }
        (_, Keys::Found(_)) => vec![unknown(first)],
    }
}

impl KeySpec {
    /// Returns the first key, the last key and the step, if they are the same in every request.
    pub fn fixed_range(&self) -> Option<[i64; 3]> {
        match (self.begin, self.find) {
            (Begin::Index(first), Find::Range { last, step, .. }) => {
                Some([first, if last < 0 { last } else { first + last }, step])
            }
            _ => None,
        }
    }

    pub fn write(&self, reply: &mut Reply) {
        reply.map(3);
        write_use(self.usage, reply.name("flags"));
        reply.name("begin_search");
        match self.begin {
            Begin::Index(index) => write_search("index", &[("index", index)], reply),
            Begin::After { keyword, from } => {
                open_search("keyword", 2, reply);
                reply.name("keyword").bulk(keyword);
                reply.name("startfrom").integer(from);
            }
            Begin::Unknown => write_search("unknown", &[], reply),
        }
        reply.name("find_keys");
        match self.find {
            Find::Range { last, step, limit } => {
                let fields = [("lastkey", last), ("keystep", step), ("limit", limit)];
                write_search("range", &fields, reply);
            }
            Find::Counted { step } => {
                let fields = [("keynumidx", 0), ("firstkey", 1), ("keystep", step)];
                write_search("keynum", &fields, reply);
            }
            Find::Unknown => write_search("unknown", &[], reply),
        }
    }
}

pub(super) fn write_use(usage: KeyUse, reply: &mut Reply) {
    let kinds = KeyUse::RO | KeyUse::RW | KeyUse::OW | KeyUse::RM;
    reply.set(usage.iter().count());
    for (name, flag) in usage.iter_names() {
        reply.status(&if kinds.contains(flag) { name.into() } else { name.to_lowercase() });
    }
}

fn write_search(method: &str, fields: &[(&str, i64)], reply: &mut Reply) {
    open_search(method, fields.len(), reply);
    fields.iter().for_each(|&(name, value)| reply.name(name).integer(value));
}

fn open_search(method: &str, field_count: usize, reply: &mut Reply) {
    reply.map(2);
    reply.name("type").bulk(method);
    reply.name("spec").map(field_count);
}
