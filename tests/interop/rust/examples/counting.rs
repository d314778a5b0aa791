//! The redis-rs client of `tests/interop/test_shards.py`. For each line of keys on its standard
//! input, it increments each key once, and then prints a line.

use std::time::Duration;

use redis::cluster::ClusterClient;
use redis::{Commands, RedisResult};

const TRIES: usize = 600;

fn main() -> RedisResult<()> {
    let urls = std::env::args().skip(1).map(|port| format!("redis://127.0.0.1:{port}"));
    let client = ClusterClient::new(urls)?;
    let mut kept = None;
    for line in std::io::stdin().lines() {
        for key in line?.split(' ') {
            // A connection that fails is dropped, as in a pool.
            let mut try_once = || {
                let mut connection = kept.take().map_or_else(|| client.get_connection(), Ok)?;
                connection.incr(key, 1).map(|_: u64| kept = Some(connection))
            };
            (1..TRIES).fold(try_once(), |outcome, _| {
                outcome.or_else(|_| {
                    std::thread::sleep(Duration::from_millis(100));
                    try_once()
                })
            })?;
        }
        println!("counted");
    }
    Ok(())
}
