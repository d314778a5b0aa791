//! Takes over the data that a Redis has left in the data directory. Its files are only read.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use causeway_settings::Settings;
use tracing::{info, warn};

use super::state::Server;
use crate::migrate::{RedisData, load_redis_data};
use crate::shared::EngineLock;
use crate::storage::Adoption;

/// Returns how to load Redis's data, if there is some and this member has none of its own.
pub(super) fn find(server: &Server) -> Result<Option<Adoption>> {
    let settings = server.settings.get();
    if server.storage.holds_data() {
        if let Ok(Some(data)) = redis_data(&settings) {
            let path = data.path().display();
            info!(%path, "not loading Redis's data, as this member has data of its own");
        }
        return Ok(None);
    }
    let Some(data) = redis_data(&settings)? else { return Ok(None) };
    let path = data.path().display().to_string();
    ensure!(
        settings.peers.is_empty(),
        "{path} holds the data of a Redis, which a member of a group does not load. Move it \
         elsewhere, start the group, and load it once with `causeway import`"
    );
    Ok(Some(Box::new(move |lock, progress| {
        load(&data, lock, progress).with_context(|| format!("cannot load Redis's data in {path}"))
    })))
}

/// Where `dir` is not set, Redis keeps its files in the working directory.
fn redis_data(settings: &Settings) -> Result<Option<RedisData>> {
    match RedisData::find(&settings.dir, settings)? {
        None if settings.dir == Settings::default().dir => {
            RedisData::find(Path::new("."), settings)
        }
        found => Ok(found),
    }
}

fn load(
    data: &RedisData,
    lock: &EngineLock,
    progress: &mut dyn FnMut(u64, u64) -> Result<()>,
) -> Result<()> {
    let loaded = load_redis_data(data, lock, progress)?;
    if let Some(first) = loaded.first_left_out {
        bail!(
            "it would be incomplete ({} left out; the first is {first}). To go on without those, \
             move it elsewhere and load it with `causeway import`",
            loaded.left_out
        );
    }
    loaded.torn_tail.inspect(|torn_tail| warn!("{torn_tail}"));
    if let Some(other) = data.passed_over() {
        info!(path = %other.display(), "passed over Redis's other files");
    }
    let (path, keys) = (data.path().display(), loaded.keys);
    info!(%path, keys, "loaded Redis's data; its files are left as they are, and fall out of date");
    Ok(())
}
