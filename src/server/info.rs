//! Adds the lines of INFO that the engine cannot know.

use std::path::Path;
use std::time::Duration;

use causeway_engine::Info;

use super::memory;
use super::services::TICK;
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
            let hz = Duration::from_secs(1).div_duration_f64(TICK);
            info.field("hz", hz);
            info.field("configured_hz", hz);
            info.field("io_threads_active", u8::from(!server.has_one_thread));
            info.field("executable", std::env::current_exe().unwrap_or_default().display());
            info.field("config_file", config_file.unwrap_or(Path::new("")).display());
        }
        "memory" => {
            info.bytes("total_system_memory", memory::system_total().unwrap_or(0));
            info.field("mem_allocator", "jemalloc");
            server.dropper.describe(info);
        }
        "cpu" => {
            let main_thread = format!("/proc/self/task/{}/stat", std::process::id());
            for (suffix, path) in [("", "/proc/self/stat"), ("_main_thread", &main_thread)] {
                if let Some([user, system]) = cpu_seconds(path) {
                    info.field(&format!("used_cpu_sys{suffix}"), format_args!("{system:.6}"));
                    info.field(&format!("used_cpu_user{suffix}"), format_args!("{user:.6}"));
                }
            }
            info.field("used_cpu_sys_children", "0.000000");
            info.field("used_cpu_user_children", "0.000000");
        }
        "stats" => server.traffic.describe(info),
        "persistence" => server.storage.describe(info),
        "mesh" => server.mesh.describe(info),
        "replication" => server.following.describe(info),
        _ => {}
    }
}

/// Returns the user time and the system time, where /proc tells them.
fn cpu_seconds(path: &str) -> Option<[f64; 2]> {
    let stat = std::fs::read_to_string(path).ok()?;
    let mut ticks = stat.rsplit_once(") ")?.1.split(' ').skip(11).map(str::parse::<f64>);
    let per_second = rustix::param::clock_ticks_per_second() as f64;
    Some([ticks.next()?.ok()?, ticks.next()?.ok()?].map(|ticks| ticks / per_second))
}
