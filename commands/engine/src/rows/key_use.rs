//! What a command does to each of its keys. ACLs demand rights by it, and COMMAND reports it.

use causeway_data::table::{Flags, KeyUse};

const INSPECT: KeyUse = KeyUse::RO;
const READ: KeyUse = KeyUse::RO.union(KeyUse::ACCESS);
const INSERT: KeyUse = KeyUse::RW.union(KeyUse::INSERT);
const UPDATE: KeyUse = KeyUse::RW.union(KeyUse::UPDATE);
const DELETE: KeyUse = KeyUse::RW.union(KeyUse::DELETE);
const READ_AND_UPDATE: KeyUse = UPDATE.union(KeyUse::ACCESS);
const TAKE: KeyUse = DELETE.union(KeyUse::ACCESS);
const CREATE: KeyUse = KeyUse::OW.union(KeyUse::INSERT);
const REPLACE: KeyUse = KeyUse::OW.union(KeyUse::UPDATE);
const REMOVE: KeyUse = KeyUse::RM.union(KeyUse::DELETE);

/// Returns the use of each key of a command, in order. The last use goes for all further keys.
///
/// A command that is not listed needs the right to read, and the right to write unless it is
/// read-only.
#[rustfmt::skip]
pub(super) fn declared(full_name: &str, flags: Flags) -> &'static [KeyUse] {
    match full_name {
        "exists" | "touch" | "type" | "watch" | "strlen" | "hexists" | "hlen" | "hstrlen" | "llen"
        | "scard" | "sismember" | "zcard" | "xlen" | "memory|usage" | "object|encoding"
        | "object|freq" | "object|idletime" | "object|refcount" => &[INSPECT],
        "xreadgroup" => &[READ],
        "pfcount" | "pfdebug" => const { &[KeyUse::RW.union(KeyUse::ACCESS)] },

        "append" | "hsetnx" | "linsert" | "lpush" | "lpushx" | "rpush" | "rpushx" | "sadd"
        | "pfadd" | "xgroup|create" | "xgroup|createconsumer" => &[INSERT],
        "expire" | "expireat" | "pexpire" | "pexpireat" | "persist" | "setrange" | "hset"
        | "hmset" | "hsetex" | "hexpire" | "hexpireat" | "hpexpire" | "hpexpireat" | "hpersist"
        | "lset" | "zadd" | "geoadd" | "xadd" | "xack" | "xclaim" | "xsetid" | "xgroup|setid" => {
            &[UPDATE]
        }
        "hdel" | "lrem" | "ltrim" | "srem" | "zrem" | "zremrangebylex" | "zremrangebyrank"
        | "zremrangebyscore" | "xdel" | "xdelex" | "xtrim" | "xautoclaim" | "xgroup|destroy"
        | "xgroup|delconsumer" => &[DELETE],
        "xackdel" => const { &[UPDATE.union(DELETE)] },
        "getdel" | "delifeq" | "hgetdel" | "lpop" | "rpop" | "lmpop" | "blpop" | "brpop"
        | "blmpop" | "spop" | "zpopmin" | "zpopmax" | "zmpop" | "bzpopmin" | "bzpopmax"
        | "bzmpop" | "migrate" => &[TAKE],

        "setnx" | "msetnx" => &[CREATE],
        "setex" | "psetex" | "mset" | "msetex" | "restore" | "restore-asking" => &[REPLACE],
        "del" | "unlink" => &[REMOVE],
        "set" | "bitfield" => const { &[READ_AND_UPDATE.union(KeyUse::VARIABLE_FLAGS)] },
        "delex" => const { &[DELETE.union(KeyUse::VARIABLE_FLAGS)] },

        "lmove" | "blmove" | "rpoplpush" | "brpoplpush" | "smove" => &[TAKE, INSERT],
        "rename" => &[TAKE, REPLACE],
        "renamenx" => &[TAKE, CREATE],
        "copy" | "sort" | "georadius" | "georadiusbymember" => &[READ, REPLACE],
        "bitop" | "sdiffstore" | "sinterstore" | "sunionstore" | "zdiffstore" | "zinterstore"
        | "zunionstore" | "zrangestore" | "geosearchstore" => &[REPLACE, READ],
        "pfmerge" => const { &[INSERT.union(KeyUse::ACCESS), READ] },
        "cms.merge" => &[READ_AND_UPDATE, READ],

        _ if flags.contains(Flags::READONLY) => &[READ],
        _ => &[READ_AND_UPDATE],
    }
}

/// Returns the use of the one key of a command that has [`KeyUse::VARIABLE_FLAGS`].
pub(super) fn by_options(name: &str, words: &[&[u8]]) -> KeyUse {
    let after = |at: usize| words.get(at..).unwrap_or_default();
    match name {
        // A comparison tells the client something of the value, as GET does.
        "set" => {
            let reads = |word: &&[u8]| is_any(word, &["get", "ifeq", "ifne", "ifdeq", "ifdne"]);
            if after(3).iter().any(reads) { READ_AND_UPDATE } else { REPLACE }
        }
        "delex" if after(2).is_empty() => REMOVE,
        "delex" => TAKE,
        "bitfield" if only_gets_bits(after(2)) => READ,
        _ => READ_AND_UPDATE,
    }
}

fn only_gets_bits(mut operations: &[&[u8]]) -> bool {
    loop {
        operations = match operations {
            [] => return true,
            [name, _, _, rest @ ..] if name.eq_ignore_ascii_case(b"get") => rest,
            [name, _, rest @ ..] if name.eq_ignore_ascii_case(b"overflow") => rest,
            _ => return false,
        };
    }
}

fn is_any(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}
