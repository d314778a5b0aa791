//! Random commands. Every write command has a template here; a test sees to that.

use causeway_store::Delta;
use causeway_store::sketches::bloom::{Bloom, Edit, Parameters};
use fastrand::Rng;

/// `$K` is a key, mostly of the family's own type, `$V` a value, `$N` a small integer, `$F` a
/// float, `$M` a member or field, `$T` a short time in milliseconds, `$A` an absolute time, `$I` an
/// index, `$D` a DUMP payload. `a|b` is a choice, and an empty choice is left out. Commands joined
/// by ` ; ` run on one connection.
pub const FAMILIES: &[(&str, &[&str])] = &[
    (
        "string",
        &[
            "SET $K $V |NX|XX |GET|KEEPTTL",
            "SET $K $V PX $T",
            "SETNX $K $V",
            "SETEX $K 1 $V",
            "PSETEX $K $T $V",
            "GETSET $K $V",
            "GETDEL $K",
            "GETEX $K PX $T",
            "GETEX $K PERSIST",
            "MSET|MSETNX $K $V $K $V",
            "MSETEX 2 $K $V $K $V |NX|XX KEEPTTL|",
            "MSETEX 1 $K $V PX $T",
            "SET $K $V IFEQ|IFNE $V",
            "DELEX $K IFEQ|IFNE $V",
            "SET string0 x ; DELIFEQ string0 $V|x",
            "APPEND $K $V",
            "SETRANGE $K 0|2|9 $V",
        ],
    ),
    (
        "string",
        &[
            "INCR|DECR $K",
            "INCRBY|DECRBY $K $N|$N|9223372036854775000",
            "INCRBYFLOAT $K $F",
            "SET $K $N",
        ],
    ),
    (
        "string",
        &[
            "SETBIT $K 1|7|40 0|1",
            "BITOP AND|OR|XOR|DIFF|DIFF1|ANDOR|ONE $K $K $K",
            "BITFIELD $K OVERFLOW WRAP|SAT|FAIL SET|INCRBY u4|i8 0|4 $N",
        ],
    ),
    (
        "sketch",
        &[
            "PFADD $K $M $V",
            "PFADD $K $V",
            "PFADD $K $M",
            "PFMERGE $K $K",
            "PFMERGE $K $K $K",
            "PFDEBUG TODENSE $K",
        ],
    ),
    (
        "json",
        &[
            r#"JSON.SET $K $ {"n":1,"s":"x","t":true,"l":[1,[2]],"o":{"n":2}} |NX"#,
            r#"JSON.SET $K $ {"n":1,"s":"x","t":true,"l":[1,[2]],"o":{"n":2}} NX"#,
            r#"JSON.SET $K $|$.n|$.o|$.o.n|$.l[0]|$..n $N|[]|{"n":3,"l":[4]}"#,
            r#"JSON.MSET $K $.o $N|{} $K $|$.l [5,6]"#,
            r#"JSON.MERGE $K $|$.o {"n":null,"o":{"s":"y"}}|{"l":[]}"#,
            "JSON.DEL|JSON.FORGET|JSON.CLEAR $K $|$.o|$.o|$.l|$..n|$.l[-1]",
            "JSON.NUMINCRBY|JSON.NUMMULTBY|JSON.NUMPOWBY $K $..n|$..* 2|0.1",
            "JSON.TOGGLE $K $.t",
            r#"JSON.STRAPPEND $K $..s "z"|"\n""#,
            r#"JSON.ARRAPPEND $K $.l|$..* $N |{"n":7}"#,
            "JSON.ARRINSERT $K $..l $I $N |[]",
            "JSON.ARRPOP $K $..l $I",
            "JSON.ARRTRIM $K $..l $I $I",
        ],
    ),
    (
        "hash",
        &[
            "HSET|HMSET $K $M $V $M $N",
            "HSETNX $K $M $V",
            "HSETEX $K |FNX|FXX PX $T FIELDS 2 $M $V $M $N",
            "HSETEX $K |KEEPTTL FIELDS 1 $M $N",
            "HGETEX $K PX $T|0 FIELDS 1 $M",
            "HGETEX $K PERSIST FIELDS 2 $M $M",
            "HGETDEL $K FIELDS 2 $M $M",
            "HDEL $K $M",
            "HINCRBY $K $M $N",
            "HINCRBYFLOAT $K $M $F",
            "HEXPIRE $K 0|1 FIELDS 1 $M",
            "HPEXPIRE $K $T FIELDS 2 $M $M",
            "HEXPIREAT $K 1|4000000000 FIELDS 1 $M",
            "HPEXPIREAT $K $A FIELDS 1 $M",
            "HPEXPIRE $K 9000 FIELDS 1 a ; HPERSIST $K FIELDS 1 a",
        ],
    ),
    (
        "set",
        &[
            "SADD $K $M $M",
            "SADD $K $N",
            "SREM $K $M",
            "SPOP $K |2",
            "SMOVE $K $K $M",
            "SUNIONSTORE|SINTERSTORE|SDIFFSTORE $K $K $K",
        ],
    ),
    (
        "zset",
        &[
            "ZADD $K |NX|XX|GT|LT $F $M $N $M",
            "ZADD $K $N $M $N $M",
            "ZADD $K INCR $F $M",
            "ZINCRBY $K $F|inf|-inf $M",
            "ZREM $K $M",
            "ZPOPMIN|ZPOPMAX $K",
            "BZPOPMIN|BZPOPMAX $K 0.05",
            "ZMPOP 1 $K MIN|MAX",
            "BZMPOP 0.05 1 $K MIN|MAX",
            "ZREMRANGEBYRANK $K 0 $I",
            "ZREMRANGEBYSCORE $K -inf $N",
            "ZREMRANGEBYLEX $K - [c",
            "ZUNIONSTORE|ZINTERSTORE|ZDIFFSTORE $K 2 $K $K",
            "ZRANGESTORE $K $K 0 $I",
        ],
    ),
    (
        "zset",
        &[
            "GEOADD $K $N $N $M",
            "GEOSEARCHSTORE $K $K FROMLONLAT 0 0 BYRADIUS 900 km",
            "GEORADIUS $K 0 0 900 km STORE $K",
            "GEORADIUSBYMEMBER $K $M 900 km STORE $K",
        ],
    ),
    (
        "list",
        &[
            "LPUSH|RPUSH $K $M $M",
            "LPUSH|RPUSH|LPUSHX|RPUSHX $K $M",
            "LPOP|RPOP $K |2",
            "BLPOP|BRPOP $K 0.05",
            "LINSERT $K BEFORE|AFTER $M $M",
            "LSET $K $I $V",
            "LREM $K $I $M",
            "LTRIM $K 0|1 $I",
            "RPOPLPUSH $K $K",
            "BRPOPLPUSH $K $K 0.05",
            "LMOVE $K $K LEFT|RIGHT LEFT|RIGHT",
            "BLMOVE $K $K LEFT RIGHT 0.05",
            "LMPOP 1 $K LEFT|RIGHT",
            "BLMPOP 0.05 1 $K LEFT|RIGHT",
            "SORT $K ALPHA STORE $K",
        ],
    ),
    (
        "stream",
        &[
            "XADD $K *|1-1|1-2|2-* $M $V",
            "XADD $K MAXLEN 2 * $M $V",
            "XDEL $K 1-1 1-2 2-0",
            "XDELEX $K |DELREF|ACKED IDS 3 1-1 1-2 2-0",
            "XTRIM $K MAXLEN 0|1 |DELREF|ACKED",
            "XSETID $K 4000000000000-0",
            "XGROUP CREATE $K g 0|$ MKSTREAM",
            "XGROUP DESTROY $K g",
            "XGROUP SETID $K g 0|$",
            "XGROUP CREATECONSUMER|DELCONSUMER $K g a|b",
            "XREADGROUP GROUP g a|b STREAMS $K >",
            "XADD stream0 1-1 f v ; XGROUP CREATE stream0 g 0 ; XREADGROUP GROUP g a STREAMS stream0 >",
            "XREADGROUP GROUP g a|b CLAIM 0|60 BLOCK 90 STREAMS $K >",
            "XCLAIM $K g b 0 1-1 FORCE ; XACKDEL $K g |DELREF|ACKED IDS 3 1-1 1-2 2-0",
            "XACK $K g 1-1 1-2 2-0",
            "XCLAIM $K g b 0 1-1 1-2 FORCE",
            "XAUTOCLAIM $K g b 0 0",
        ],
    ),
    (
        "filter",
        &[
            "BF.RESERVE $K 0.3|0.01|1e-30 1|3 |NONSCALING",
            "BF.ADD $K $V|$N",
            "BF.MADD $K $M $N $V",
            "BF.INSERT $K CAPACITY 1|2 EXPANSION 1|3 ITEMS $M $N",
            "BF.LOADCHUNK $K 1 $header ; BF.LOADCHUNK $K 5 four|some",
        ],
    ),
    (
        "counts",
        &[
            "CMS.INITBYDIM $K 3|4 2",
            "CMS.INITBYPROB $K 0.5 0.25",
            "CMS.INITBYDIM counts0 4 2 ; CMS.INCRBY $K $M 1|7|3000000000 $V 2",
            "CMS.INITBYDIM counts0 4 2 ; CMS.MERGE $K 2 $K $K WEIGHTS 1 1|2|-1",
            "CMS.MERGE $K 1 $K",
        ],
    ),
    (
        "any",
        &[
            "DEL|UNLINK $K $K",
            "RENAME|RENAMENX $K $K",
            "COPY $K $K |REPLACE",
            "MOVE $K 1",
            "MIGRATE elsewhere 1 $K 0 100",
            "RESTORE|RESTORE-ASKING $K 0|$T $D REPLACE",
            "RESTORE-MERGE $K 0|$A $D |REPLACE |PARTIAL",
            "MESH REPAIR $K",
        ],
    ),
    (
        "any",
        &[
            "PEXPIRE $K $T |NX|GT|LT",
            "EXPIRE $K 0|1",
            "PEXPIREAT $K $A",
            "EXPIREAT $K 1|4000000000",
            "PERSIST $K",
        ],
    ),
    ("any", &["FLUSHDB", "FLUSHALL", "SWAPDB 0 1", "SELECT 1 ; SET $K $V", "DEL $K"]),
    (
        "any",
        &[
            "MULTI ; DEL $K ; SADD $K $M ; INCR $K ; DEL $K ; EXEC",
            "PUBLISH|SPUBLISH channel $V",
            "EVAL redis.pcall('DEL',KEYS[1])redis.pcall('RPUSH',KEYS[2],'x') 2 $K $K",
            "SCRIPT LOAD return(1)",
            "SCRIPT FLUSH",
            "MESH CONFIG SET slowlog-max-len 1|2",
            "MESH CONFIG UNSET slowlog-max-len",
            "MESH ACL SETUSER|DELUSER $M",
            "FUNCTION LOAD REPLACE $library ; FCALL bump 1 $K",
            "FUNCTION DELETE lib",
            "FUNCTION FLUSH",
            "FUNCTION RESTORE $functions REPLACE",
        ],
    ),
];

const LIBRARY: &str = "#!lua name=lib\nredis.register_function('bump', function(keys) return redis.pcall('INCR', keys[1]) end)";

/// A workload decides which commands the clients of one run send.
#[derive(Clone, Debug)]
pub struct Workload {
    families: Vec<usize>,
    keys_per_type: u8,
    /// This percentage of the keys is taken from another type.
    wrong_type_percent: u8,
}

/// Asks the member for the payload that a command such as DUMP returns.
pub type Dump<'a> = &'a mut dyn FnMut(&[&[u8]]) -> Vec<u8>;

impl Workload {
    pub fn draw(random: &mut Rng) -> Self {
        let families = (0..random.usize(1..6)).map(|_| random.usize(..FAMILIES.len())).collect();
        Self {
            families,
            keys_per_type: random.u8(1..3),
            wrong_type_percent: [0, 5, 30][random.usize(..3)],
        }
    }

    /// Returns one command, or a few for one connection.
    pub fn commands(&self, random: &mut Rng, now_ms: u64, dump: Dump) -> Vec<Vec<Vec<u8>>> {
        let (kind, templates) = FAMILIES[pick(random, &self.families)];
        let mut commands = Vec::new();
        for template in pick(random, templates).split(" ; ") {
            let mut words = Vec::new();
            for choices in template.split(' ') {
                let word = pick(random, &Vec::from_iter(choices.split('|')));
                words.extend(
                    (!word.is_empty()).then(|| self.fill(word, kind, random, now_ms, dump)),
                );
            }
            commands.push(words);
        }
        commands
    }

    fn fill(&self, word: &str, kind: &str, random: &mut Rng, now_ms: u64, dump: Dump) -> Vec<u8> {
        let text = match word {
            "$K" => self.key(kind, random),
            "$V" => match random.u8(..20) {
                0 => "long".repeat(random.usize(20..90)),
                _ => pick(random, &["x", "yz", "", "5", "-12"]).into(),
            },
            "$N" => random.i8(-3..9).to_string(),
            "$F" => pick(random, &["0.1", "-2.5", "1e16", "3"]).into(),
            "$M" => pick(random, &["a", "b", "c", "d"]).into(),
            "$T" => pick(random, &["5", "60", "900"]).into(),
            "$A" => (now_ms + random.u64(..500)).to_string(),
            "$I" => random.i8(-2..3).to_string(),
            "$D" => return dump(&[b"DUMP", self.key("any", random).as_bytes()]),
            "$functions" => return dump(&[b"FUNCTION", b"DUMP"]),
            "$header" => return filter_header(random),
            "$library" => LIBRARY.into(),
            _ => word.into(),
        };
        text.into()
    }

    fn key(&self, kind: &str, random: &mut Rng) -> String {
        let mut kind = kind;
        if kind == "any" || random.u8(..100) < self.wrong_type_percent {
            kind = FAMILIES[pick(random, &self.families)].0;
        }
        if kind == "any" {
            kind = "string";
        }
        format!("{kind}{}", random.u8(..self.keys_per_type))
    }
}

/// Returns the first chunk of BF.SCANDUMP for a small filter.
fn filter_header(random: &mut Rng) -> Vec<u8> {
    let parameters = Parameters { capacity: pick(random, &[2, 9]), ..Parameters::DEFAULT };
    let mut content = Vec::new();
    Delta::Filter(Edit::Create(parameters)).apply(&mut content, false);
    Bloom::of(&content).header()
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}
