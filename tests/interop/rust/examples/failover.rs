//! The redis-rs client of `tests/interop/failover`, which says what it must do.

use std::time::Duration;

use redis::RedisResult;
use redis::cluster::ClusterClient;
use redis::sentinel::{SentinelClient, SentinelServerType};

const TIMEOUT: Duration = Duration::from_millis(500);

fn main() -> RedisResult<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, key, mode, hosts @ ..] = &args[..] else { panic!("give a key, a mode and hosts") };
    let urls = |port: u16| Vec::from_iter(hosts.iter().map(|it| format!("redis://{it}:{port}")));
    let add = |number: u32| redis::cmd("SADD").arg(key).arg(number).clone();
    if mode == "sentinel" {
        // Only the asynchronous client gives up on a sentinel that is silent.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let kind = SentinelServerType::Master;
        let mut client = SentinelClient::build(urls(26379), "mymaster".into(), None, kind)?;
        write(
            || runtime.block_on(client.get_async_connection()),
            |connection, number| runtime.block_on(add(number).exec_async(connection)),
        );
    } else {
        let builder = ClusterClient::builder(urls(6379)).retries(1);
        let client = builder.connection_timeout(TIMEOUT).response_timeout(TIMEOUT).build()?;
        write(|| client.get_connection(), |connection, number| add(number).exec(connection));
    }
    Ok(())
}

/// Drops a connection that fails and takes another, as a pool does.
fn write<C>(
    mut connect: impl FnMut() -> RedisResult<C>,
    mut add: impl FnMut(&mut C, u32) -> RedisResult<()>,
) {
    let mut kept = None;
    for number in 0..u32::MAX {
        let connection = kept.take().map_or_else(&mut connect, Ok);
        match connection.and_then(|mut it| add(&mut it, number).map(|()| it)) {
            Ok(connection) => {
                kept = Some(connection);
                println!("{number}");
            }
            Err(error) => eprintln!("redis-rs: {error}"),
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}
