//! Finds the memory limit of the control group that this process runs in.

use std::path::Path;

/// Version 1 of control groups shows the lack of a limit as a number near 2^63.
const NO_LIMIT: u64 = 1 << 60;

/// Returns the least limit of the control group and of those above it, if any has one.
pub(super) fn memory_limit() -> Option<usize> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    least_limit(&groups, Path::new("/sys/fs/cgroup"))
}

/// A container may be told its group's path on the host, while that group is mounted as the root.
/// Going up the path covers that too.
fn least_limit(groups: &str, root: &Path) -> Option<usize> {
    let hierarchies = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        if controllers.is_empty() {
            Some((root.to_owned(), path, "memory.max"))
        } else {
            let has_memory = controllers.split(',').any(|name| name == "memory");
            has_memory.then(|| (root.join(controllers), path, "memory.limit_in_bytes"))
        }
    });
    let files = hierarchies.flat_map(|(mount, path, name)| {
        Path::new(path).ancestors().map(move |group| mount.join(group).join(name))
    });
    let limits = files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok());
    limits.filter(|bytes: &u64| (1..NO_LIMIT).contains(bytes)).min()?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(groups: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        least_limit(groups, root.path())
    }

    #[test]
    fn version_two_takes_the_least_limit_on_the_path() {
        assert_eq!(limit("0::/\n", &[("memory.max", "2048\n")]), Some(2048));
        assert_eq!(limit("0::/\n", &[("memory.max", "max\n")]), None);
        let files = [("pod/app/memory.max", "max\n"), ("pod/memory.max", "4096\n")];
        assert_eq!(limit("0::/pod/app\n", &files), Some(4096));
    }

    #[test]
    fn version_one_is_found_under_the_path_or_at_the_root() {
        let groups = "5:cpu,cpuacct:/other\n4:memory:/docker/f3\n0::/\n";
        let (nested, top) =
            ("memory/docker/f3/memory.limit_in_bytes", "memory/memory.limit_in_bytes");
        let unlimited = "9223372036854771712\n";
        assert_eq!(limit(groups, &[(nested, "2048\n"), (top, unlimited)]), Some(2048));
        assert_eq!(limit(groups, &[(top, "4096\n")]), Some(4096));
        assert_eq!(limit(groups, &[(top, unlimited)]), None);
    }
}
