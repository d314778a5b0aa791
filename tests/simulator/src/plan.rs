//! What a seed decides. Steps carry their own random choices, so any can be dropped while shrinking.

use fastrand::Rng;

use crate::workload::Workload;

/// This member never loses its data or leaves, so that the group can always recover.
pub const FIRST_NODE: usize = 0;
const MOST_NODES: usize = 9;

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub founders: usize,
    /// The founders come first, and then the nodes that may join.
    pub nodes: Vec<Setup>,
    pub link_quality: LinkQuality,
    pub workload: Workload,
    pub steps: Vec<Step>,
    /// After the recovery, one member is corrupted, and must be found and repaired.
    pub ends_corrupted: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub is_logged: bool,
    /// Unstable messages beyond this many bytes are read back from the log.
    pub memory_window: usize,
    pub conflict_policy: &'static str,
    pub coordinate_mode: &'static str,
    /// The node holds the group at level 1, as the first release would, until it is upgraded.
    pub holds_level: bool,
    /// A low limit on the effort of one slice makes even short merges wait and go in slices.
    pub merge_slice: Option<usize>,
    /// The pause between background checks, of which 0 makes none.
    pub verify_interval_ms: u64,
    pub shard: Option<ShardSetup>,
}

#[derive(Clone, Copy, Debug)]
pub struct ShardSetup {
    pub name: &'static str,
    pub site: usize,
    /// The node is given the first member of each of these shards as a `shard-peer`.
    pub peers: &'static [&'static str],
}

/// The network delays each frame, and reorders, repeats or loses these percentages of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkQuality {
    pub most_delay_ms: u64,
    pub reorder: u8,
    pub duplicate: u8,
    pub lose: u8,
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Command {
        node: usize,
        seed: u64,
    },
    /// Makes a write whose survival is checked at the end.
    TrackedWrite(usize),
    Wait {
        ms: u64,
    },
    /// Each node in the mask stops hearing each node outside it, and perhaps the reverse.
    Partition {
        mask: u16,
        is_mutual: bool,
    },
    Cut(usize, usize),
    Heal,
    Skew {
        node: usize,
        ms: i64,
    },
    /// Lets a node allow the latest feature level.
    Upgrade(usize),
    Snapshot(usize),
    Backup(usize),
    Stop(usize, Loss),
    /// Restarts a node, or starts one that is to join.
    Start(usize),
    /// Stops a node for good.
    Vanish(usize),
    Leave(usize),
    Forget {
        node: usize,
        member: usize,
    },
    /// Has a node replace its data with another's.
    Resync {
        node: usize,
        donor: usize,
    },
}

/// A node that stops loses one of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Process,
    Power,
    Disk,
    /// The disk is replaced with its last backup.
    SinceBackup,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    Partitions,
    Skew,
    Kills,
    PowerLoss,
    DataLoss,
    Joins,
    Leaves,
    Removals,
    ClockJumps,
    MixedLevels,
    /// One member, whom the majority can do without, never comes back.
    Absence(usize),
}

impl Plan {
    pub fn draw(seed: u64) -> Self {
        use Fault::*;
        let random = &mut Rng::with_seed(seed);
        let mut faults =
            vec![Partitions, Partitions, Skew, Kills, PowerLoss, DataLoss, Joins, Leaves, Removals];
        faults.extend([ClockJumps, MixedLevels]);
        faults.retain(|_| random.u8(..3) == 0);
        let size =
            if random.u8(..8) == 0 { random.usize(5..=MOST_NODES) } else { random.usize(2..5) };
        if size >= 3 && random.u8(..6) == 0 {
            faults.retain(|fault| ![DataLoss, Joins, Leaves, Removals].contains(fault));
            faults.push(Absence(random.usize(1..size)));
        }
        let founders = if faults.contains(&Joins) { random.usize(1..size) } else { size };
        let (has_policies, is_mixed) = (random.u8(..3) == 0, random.u8(..4) == 0);
        let setup = |node| Setup {
            is_logged: node == FIRST_NODE || !is_mixed || random.bool(),
            memory_window: [0, 400, 1 << 20][random.usize(..3)],
            conflict_policy: ["lww", "add-wins", "remove-wins", "multi-value"]
                [random.usize(..4) * usize::from(has_policies)],
            coordinate_mode: ["off", "failover"][random.usize(..2)],
            holds_level: faults.contains(&MixedLevels) && random.bool(),
            merge_slice: seed.is_multiple_of(4).then_some(1 + node),
            verify_interval_ms: [0, 300, 1500][(seed % 3) as usize],
            shard: None,
        };
        let nodes = (0..size).map(setup).collect();
        let mut chance = || if random.u8(..4) == 0 { random.u8(1..10) } else { 0 };
        let (reorder, duplicate, lose) = (chance(), chance(), chance());
        let link_quality = LinkQuality {
            most_delay_ms: [1, 20, 150][random.usize(..3)],
            reorder,
            duplicate,
            lose,
        };
        let steps = (0..random.usize(20..140)).map(|_| Step::draw(random, size, &faults)).collect();
        let (workload, ends_corrupted) = (Workload::draw(random), seed % 13 == 1);
        Self { seed, founders, nodes, link_quality, workload, steps, ends_corrupted }
    }

    /// Plans a group of founders without logs, on a quick and faultless network.
    pub fn faultless(size: usize) -> Self {
        let setup = Setup { conflict_policy: "lww", coordinate_mode: "off", ..Setup::default() };
        Self {
            founders: size,
            nodes: vec![setup; size],
            link_quality: LinkQuality::default(),
            steps: Vec::new(),
            ..Self::draw(0)
        }
    }
}

impl Step {
    fn draw(random: &mut Rng, size: usize, faults: &[Fault]) -> Self {
        let node = random.usize(..size);
        match random.u8(..100) {
            0..45 => Step::Command { node, seed: random.u64(..) },
            45..55 => Step::TrackedWrite(node),
            55..78 => Step::Wait { ms: [1, 3, 15, 80][random.usize(..4)] },
            78..81 => Step::Wait { ms: [400, 1200, 6000][random.usize(..3)] },
            81..84 => Step::Snapshot(node),
            _ => match random.choice(faults) {
                Some(&fault) => Self::fault(fault, random, size),
                None => Step::Wait { ms: 1 },
            },
        }
    }

    fn fault(fault: Fault, random: &mut Rng, size: usize) -> Self {
        let (node, other, not_first) =
            (random.usize(..size), random.usize(..size), random.usize(1..size));
        match (fault, random.u8(..6)) {
            (Fault::Partitions, 0..2) => Step::Heal,
            (Fault::Partitions, 2) => Step::Cut(node, other),
            (Fault::Partitions, draw) => {
                Step::Partition { mask: random.u16(..), is_mutual: draw > 3 }
            }
            (Fault::Skew, draw) => {
                Step::Skew { node, ms: random.i64(-100..100) * if draw == 0 { 36_000 } else { 3 } }
            }
            (Fault::ClockJumps, 0..3) => Step::Skew { node, ms: 0 },
            (Fault::ClockJumps, draw) => {
                let reach_ms = [10_000, 3_600_000, 365 * 86_400_000][usize::from(draw) - 3];
                Step::Skew { node, ms: random.i64(-reach_ms..reach_ms) }
            }
            (Fault::MixedLevels, _) => Step::Upgrade(node),
            (Fault::Absence(absent), _) => Step::Vanish(absent),
            (Fault::Kills, 0..2) => Step::Stop(node, Loss::Process),
            (Fault::Kills, 2) => Step::Resync { node: not_first, donor: other },
            (Fault::PowerLoss, 0..2) => Step::Stop(node, Loss::Power),
            (Fault::DataLoss, 0) => Step::Backup(not_first),
            (Fault::DataLoss, 1) => Step::Stop(not_first, Loss::Disk),
            (Fault::DataLoss, 2) => Step::Stop(not_first, Loss::SinceBackup),
            (Fault::Leaves, 0) => Step::Leave(not_first),
            (Fault::Removals, 0..3) => Step::Forget { node, member: other },
            (Fault::Removals, 3) => Step::Partition { mask: 1 << node, is_mutual: true },
            (Fault::Removals, 4) => Step::Heal,
            _ => Step::Start(node),
        }
    }
}
