//! The redis-rs client of `tests/interop/test_shards.py`. For each line of keys on its standard
//! input, it increments each key once, and then prints a line.

use std::time::Duration;

use redis::cluster::ClusterClient;
use redis::{Commands, RedisResult};

const TRIES: usize = 600;

fn main() -> RedisResult<()> {
    let urls = std::env::args().skip(1).map(|port| format!("redis://127.0.0.1:{port}"));
    let mut connection = ClusterClient::new(urls)?.get_connection()?;
    for line in std::io::stdin().lines() {
        for key in line?.split(' ') {
            let mut try_once = || {
                let outcome: RedisResult<u64> = connection.incr(key, 1);
                outcome.inspect_err(|_| std::thread::sleep(Duration::from_millis(100)))
            };
            (1..TRIES).fold(try_once(), |outcome, _| outcome.or_else(|_| try_once()))?;
        }
        println!("counted");
    }
    Ok(())
}
