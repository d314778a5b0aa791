//! Adds the lines of INFO that the engine cannot know.

use std::path::Path;

use causeway_engine::Info;

use super::memory;
use super::state::Server;

/// Adds the program's lines to one section.
pub(super) fn describe(
    server: &Server,
    config_file: Option<&Path>,
    section: &str,
    info: &mut Info,
) {
    match section {
        "server" => {
            let system = rustix::system::uname();
            let os = [system.sysname(), system.release(), system.machine()];
            info.field("os", os.map(|part| part.to_string_lossy()).join(" "));
            info.field("process_id", std::process::id());
            let settings = server.settings.get();
            info.field(
                "tcp_port",
                if settings.port == 0 { settings.tls_port } else { settings.port },
            );
            info.field("executable", std::env::current_exe().unwrap_or_default().display());
            info.field("config_file", config_file.unwrap_or(Path::new("")).display());
        }
        "memory" => {
            let resident = memory::resident();
            let ratio = resident as f64 / memory::used().max(1) as f64;
            info.bytes("used_memory_rss", resident);
            info.field("mem_fragmentation_ratio", format_args!("{ratio:.2}"));
            info.field("mem_allocator", "jemalloc");
            server.dropper.describe(info);
        }
        "cpu" => {
            if let Some([user, system]) = cpu_seconds() {
                info.field("used_cpu_sys", format_args!("{system:.6}"));
                info.field("used_cpu_user", format_args!("{user:.6}"));
            }
        }
        "stats" => server.traffic.describe(info),
        "persistence" => server.storage.describe(info),
        "mesh" => server.mesh.describe(info),
        "replication" => server.following.describe(info),
        _ => {}
    }
}

/// Returns the user time and the system time, where /proc tells them.
fn cpu_seconds() -> Option<[f64; 2]> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let mut ticks = stat.rsplit_once(") ")?.1.split(' ').skip(11).map(str::parse::<f64>);
    let per_second = rustix::param::clock_ticks_per_second() as f64;
    Some([ticks.next()?.ok()?, ticks.next()?.ok()?].map(|ticks| ticks / per_second))
}
