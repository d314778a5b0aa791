//! What a command says it did to a key. An event travels with the write, and on every member it
//! drives WATCH, blocked clients, client tracking and keyspace notifications.

macro_rules! events {
    ($($variant:ident = $class:literal $name:literal,)*) => {
        /// The order is the stored format: add at the end, never reorder.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Event {
            $($variant,)*
        }

        impl Event {
            pub fn from_code(code: u8) -> Option<Event> {
                [$(Event::$variant,)*].get(usize::from(code)).copied()
            }

            /// The name in a keyspace notification.
            pub fn name(self) -> &'static str {
                match self {
                    $(Event::$variant => $name,)*
                }
            }

            /// The letter in `notify-keyspace-events` that selects it.
            pub fn class(self) -> u8 {
                match self {
                    $(Event::$variant => $class,)*
                }
            }
        }
    };
}

events! {
    Del = b'g' "del",
    RenameFrom = b'g' "rename_from",
    RenameTo = b'g' "rename_to",
    MoveFrom = b'g' "move_from",
    MoveTo = b'g' "move_to",
    CopyTo = b'g' "copy_to",
    Restore = b'g' "restore",
    Expire = b'g' "expire",
    Persist = b'g' "persist",
    Set = b'$' "set",
    Setrange = b'$' "setrange",
    Incrby = b'$' "incrby",
    Incrbyfloat = b'$' "incrbyfloat",
    Append = b'$' "append",
    Setbit = b'$' "setbit",
    Pfadd = b'$' "pfadd",
    Lpush = b'l' "lpush",
    Rpush = b'l' "rpush",
    Lpop = b'l' "lpop",
    Rpop = b'l' "rpop",
    Linsert = b'l' "linsert",
    Lset = b'l' "lset",
    Lrem = b'l' "lrem",
    Ltrim = b'l' "ltrim",
    Sortstore = b'l' "sortstore",
    Sadd = b's' "sadd",
    Srem = b's' "srem",
    Spop = b's' "spop",
    Sinterstore = b's' "sinterstore",
    Sunionstore = b's' "sunionstore",
    Sdiffstore = b's' "sdiffstore",
    Hset = b'h' "hset",
    Hincrby = b'h' "hincrby",
    Hincrbyfloat = b'h' "hincrbyfloat",
    Hdel = b'h' "hdel",
    Hexpire = b'h' "hexpire",
    Hpersist = b'h' "hpersist",
    Hexpired = b'h' "hexpired",
    Zadd = b'z' "zadd",
    Zincr = b'z' "zincr",
    Zrem = b'z' "zrem",
    Zremrangebyscore = b'z' "zremrangebyscore",
    Zremrangebyrank = b'z' "zremrangebyrank",
    Zremrangebylex = b'z' "zremrangebylex",
    Zpopmin = b'z' "zpopmin",
    Zpopmax = b'z' "zpopmax",
    Zinterstore = b'z' "zinterstore",
    Zunionstore = b'z' "zunionstore",
    Zdiffstore = b'z' "zdiffstore",
    Zrangestore = b'z' "zrangestore",
    Geosearchstore = b'z' "geosearchstore",
    Georadiusstore = b'z' "georadiusstore",
    Xadd = b't' "xadd",
    Xtrim = b't' "xtrim",
    Xdel = b't' "xdel",
    Xsetid = b't' "xsetid",
    XgroupCreate = b't' "xgroup-create",
    XgroupCreateconsumer = b't' "xgroup-createconsumer",
    XgroupDelconsumer = b't' "xgroup-delconsumer",
    XgroupDestroy = b't' "xgroup-destroy",
    XgroupSetid = b't' "xgroup-setid",
    Expired = b'x' "expired",
    Evicted = b'e' "evicted",
    New = b'n' "new",
    JsonSet = b'd' "json.set",
    JsonMset = b'd' "json.mset",
    JsonMerge = b'd' "json.merge",
    JsonDel = b'd' "json.del",
    JsonClear = b'd' "json.clear",
    JsonNumincrby = b'd' "json.numincrby",
    JsonNummultby = b'd' "json.nummultby",
    JsonNumpowby = b'd' "json.numpowby",
    JsonToggle = b'd' "json.toggle",
    JsonStrappend = b'd' "json.strappend",
    JsonArrappend = b'd' "json.arrappend",
    JsonArrinsert = b'd' "json.arrinsert",
    JsonArrpop = b'd' "json.arrpop",
    JsonArrtrim = b'd' "json.arrtrim",
    // RedisBloom publishes nothing, so no letter selects this one.
    Unpublished = 0 "",
}
