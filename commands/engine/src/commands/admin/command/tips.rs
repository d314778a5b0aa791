//! Tips tell a cluster client or a proxy where to send a command, how to combine the replies, and
//! whether equal data gives equal replies.

/// Returns the tips of the command with a name such as `del` or `config|set`.
pub(super) fn tips(full_name: &str) -> Vec<String> {
    let (request, response) = policies(full_name);
    let tips = [
        variation(full_name).map(String::from),
        request.map(|policy| format!("request_policy:{policy}")),
        response.map(|policy| format!("response_policy:{policy}")),
    ];
    tips.into_iter().flatten().collect()
}

#[rustfmt::skip]
fn variation(full_name: &str) -> Option<&'static str> {
    match full_name {
        "dump" | "migrate" | "pttl" | "ttl" | "randomkey" | "scan" | "hpttl" | "httl"
        | "hrandfield" | "hscan" | "spop" | "srandmember" | "sscan" | "zrandmember" | "zscan"
        | "xadd" | "xautoclaim" | "xclaim" | "xpending" | "xtrim" | "xinfo|consumers"
        | "object|encoding" | "object|freq" | "object|idletime" | "object|refcount"
        | "info" | "lastsave" | "time" | "client|info" | "client|list" | "function|stats"
        | "latency|doctor" | "latency|graph" | "latency|histogram" | "latency|history"
        | "latency|latest" | "memory|doctor" | "memory|malloc-stats" | "memory|stats"
        | "slowlog|get" | "slowlog|len" | "cluster|getkeysinslot"
        | "cluster|info" | "cluster|links" | "cluster|myshardid" | "cluster|nodes"
        | "cluster|replicas" | "cluster|shards" | "cluster|slaves" | "cluster|slots" => {
            Some("nondeterministic_output")
        }
        "keys" | "hgetall" | "hkeys" | "hvals" | "sdiff" | "sinter" | "smembers" | "sunion"
        | "command" | "command|docs" | "command|info" | "command|list" | "function|list"
        | "module|list" => Some("nondeterministic_output_order"),
        _ => None,
    }
}

/// Returns which servers get the request, and how their replies make one.
#[rustfmt::skip]
fn policies(full_name: &str) -> (Option<&'static str>, Option<&'static str>) {
    let (request, response) = match full_name {
        "mget" => ("multi_shard", None),
        "mset" | "msetex" => ("multi_shard", Some("all_succeeded")),
        "del" | "exists" | "touch" | "unlink" => ("multi_shard", Some("agg_sum")),

        "keys" => ("all_shards", None),
        "flushall" | "flushdb" | "ping" | "memory|purge" | "function|delete" | "function|flush"
        | "function|load" | "function|restore" => ("all_shards", Some("all_succeeded")),
        "function|kill" | "script|kill" => ("all_shards", Some("one_succeeded")),
        "dbsize" => ("all_shards", Some("agg_sum")),
        "wait" | "waitaof" => ("all_shards", Some("agg_min")),
        "script|exists" => ("all_shards", Some("agg_logical_and")),
        "info" | "randomkey" | "function|stats" | "memory|doctor" | "memory|malloc-stats"
        | "memory|stats" => ("all_shards", Some("special")),

        "slowlog|get" => ("all_nodes", None),
        "acl|deluser" | "acl|save" | "acl|setuser" | "client|setinfo" | "client|setname"
        | "config|resetstat" | "config|rewrite" | "config|set" | "script|flush" | "script|load"
        | "slowlog|reset" => ("all_nodes", Some("all_succeeded")),
        "latency|reset" | "slowlog|len" => ("all_nodes", Some("agg_sum")),
        "latency|doctor" | "latency|graph" | "latency|histogram" | "latency|history"
        | "latency|latest" => ("all_nodes", Some("special")),

        "scan" => ("special", Some("special")),
        _ => return (None, None),
    };
    (Some(request), response)
}
