//! Runs several groups as the shards of one cluster, and moves slots among them under their faults.

mod checks;
pub mod plan;
mod post;

use causeway_store::keyspace::SlotUse;
use fastrand::Rng;

use self::checks::{PARTS, part_of, slots_of, use_of};
use self::plan::{ClusterPlan, ClusterStep, NAMES};
use self::post::Post;
use crate::node::index_of;
use crate::plan::{FIRST_NODE, LinkQuality, Step};
use crate::world::{Outcome, World};

/// A cluster without faults must end every move within this much simulated time.
const PATIENCE_MS: u64 = 60_000;

pub struct Cluster {
    pub shards: Vec<World>,
    /// So many times a part has changed its owner, and so many keys were compared on arrival.
    pub handovers: usize,
    pub compared_keys: usize,
    owners: [usize; PARTS as usize],
    post: Post,
    now_ms: u64,
    random: Rng,
}

impl Cluster {
    pub fn new(plan: &ClusterPlan, is_verbose: bool) -> Self {
        let mut random = Rng::with_seed(plan.seed);
        let world = |shard| {
            let mut world = World::new(shard);
            world.is_verbose = is_verbose;
            if !plan.uses_model {
                world.disable_oracle();
            }
            world
        };
        Self {
            shards: plan.shards.iter().map(world).collect(),
            handovers: 0,
            compared_keys: 0,
            owners: [0; PARTS as usize],
            post: Post::new(plan.shards[0].link_quality, random.fork()),
            now_ms: 0,
            random,
        }
    }

    pub fn play(&mut self, steps: &[ClusterStep]) -> Outcome {
        self.found()?;
        for &step in steps {
            if self.shards[0].is_verbose {
                eprintln!("{} ms: {step:?}", self.now_ms);
            }
            self.step(step)?;
        }
        self.recover()
    }

    pub fn found(&mut self) -> Outcome {
        self.shards.iter_mut().try_for_each(World::found)?;
        let (size, quality) = (self.shards.len(), self.post.quality);
        self.wait_until("form a cluster", |cluster| {
            let count = format!("shard_count:{size}\r\n");
            cluster.infos().iter().all(|info| info.contains(&count)) && cluster.has_one_owner_each()
        })?;
        (self.post.quality, self.handovers) = (quality, 0);
        self.wait(600)
    }

    pub fn step(&mut self, step: ClusterStep) -> Outcome {
        match step {
            ClusterStep::Within(_, Step::Wait { ms }) => self.wait(ms)?,
            ClusterStep::Within(shard, step) => self.shards[shard].step(step)?,
            ClusterStep::Move { shard, node, parts, target } => {
                let chosen = (0..PARTS).filter(|&part| {
                    parts >> part & 1 == 1 && self.owners[usize::from(part)] == shard
                });
                let ranges = chosen.map(slots_of).map(|(first, last)| format!("{first}-{last}"));
                let (slots, target) = (Vec::from_iter(ranges).join(","), NAMES[target].as_bytes());
                self.shards[shard].call(node, &[&[b"SHARD", b"MOVE", slots.as_bytes(), target]])?;
            }
            ClusterStep::Abort { shard, node } => {
                drop(self.shards[shard].call(node, &[&[b"SHARD", b"ABORT"]])?)
            }
            ClusterStep::Load { rounds, ms } => {
                for _ in 0..rounds {
                    self.shards.iter_mut().try_for_each(World::write_tracked_everywhere)?;
                    self.wait(ms)?;
                }
            }
            ClusterStep::Block { shard, is_blocked: true } => _ = self.post.blocked.insert(shard),
            ClusterStep::Block { shard, is_blocked: false } => _ = self.post.blocked.remove(&shard),
        }
        Ok(())
    }

    /// Lets time pass in all shards together, in coarser steps the longer it lasts.
    pub fn wait(&mut self, ms: u64) -> Outcome {
        let (start_ms, end_ms) = (self.now_ms, self.now_ms + ms);
        while self.now_ms < end_ms {
            let longest_ms = ((self.now_ms - start_ms) / 2).clamp(20, 250);
            let step_ms = self.random.u64(1..=longest_ms).min(end_ms - self.now_ms);
            self.now_ms += step_ms;
            for (world, name) in self.shards.iter_mut().zip(NAMES) {
                world.tick_after(step_ms).map_err(|fault| format!("in shard {name}, {fault}"))?;
            }
            self.carry_letters()?;
            self.check_owners()?;
            self.note_handovers();
        }
        Ok(())
    }

    fn carry_letters(&mut self) -> Outcome {
        for (address, letter) in self.shards.iter_mut().flat_map(World::take_letters) {
            let shard = NAMES.iter().position(|name| address.starts_with(name));
            let (shard, node) =
                shard.zip(index_of(&address)).ok_or(format!("a letter is for '{address}'"))?;
            self.post.send(shard, node, letter, self.now_ms);
        }
        while let Some((shard, node, letter)) = self.post.next_arrival(self.now_ms) {
            self.shards[shard].receive_letter(node, &letter)?;
        }
        Ok(())
    }

    fn note_handovers(&mut self) {
        for part in 0..PARTS {
            let owner = self.nodes_that_find(part, SlotUse::Served).next();
            if let Some((shard, _)) = owner {
                let former = std::mem::replace(&mut self.owners[usize::from(part)], shard);
                self.handovers += usize::from(former != shard);
            }
        }
    }

    /// Ends every fault. Then each move must end, and each tracked write must be with its key's owner.
    pub fn recover(&mut self) -> Outcome {
        self.post.blocked.clear();
        self.shards.iter_mut().try_for_each(World::end_faults)?;
        self.wait(1000)?;
        self.shards.iter_mut().try_for_each(World::come_to_rest)?;
        self.wait_until("end their moves", |cluster| {
            let is_idle = |info: &String| info.contains("shard_moves_out:0\r\nshard_moves_in:0");
            cluster.infos().iter().all(is_idle)
                && cluster.has_one_owner_each()
                && cluster.shards.iter().all(World::is_in_step)
        })?;
        self.shards.iter().try_for_each(World::compare_members)?;

        let datasets = Vec::from_iter(self.shards.iter().map(|it| it.first_replica().dataset()));
        for (shard, dataset) in datasets.iter().enumerate() {
            let mut keys = dataset.db(0).iter().map(|entry| entry.key());
            if let Some(key) = keys.find(|key| self.owners[usize::from(part_of(key))] != shard) {
                return Err(format!(
                    "shard {} keeps the foreign key {}",
                    NAMES[shard],
                    key.escape_ascii()
                ));
            }
        }
        let is_flush = |name: &&str| name.starts_with("flush");
        let was_flushed = self.shards.iter().any(|world| world.writers.iter().any(is_flush));
        let holder = |key: &[u8]| datasets[self.owners[usize::from(part_of(key))]];
        self.shards.iter().try_for_each(|world| world.audit(&holder, was_flushed))
    }

    /// Returns whether the members of one shard serve each part, and all others send clients away.
    fn has_one_owner_each(&self) -> bool {
        (0..PARTS).all(|part| {
            self.shards.iter().enumerate().all(|(shard, world)| {
                let is_owner = self.owners[usize::from(part)] == shard;
                let wanted = if is_owner { SlotUse::Served } else { SlotUse::Foreign };
                world.members().all(|(_, replica)| use_of(replica.dataset().db(0), part) == wanted)
            })
        })
    }

    fn infos(&mut self) -> Vec<String> {
        self.shards.iter_mut().map(|world| world.engine(FIRST_NODE).info(&["cluster"])).collect()
    }

    fn wait_until(&mut self, goal: &str, is_reached: impl Fn(&mut Self) -> bool) -> Outcome {
        self.post.quality = LinkQuality::default();
        let (start_ms, mut pause_ms) = (self.now_ms, 100);
        while !is_reached(self) {
            if self.now_ms - start_ms > PATIENCE_MS {
                return Err(format!("the shards do not {goal}: {:?}", self.infos()));
            }
            self.wait(pause_ms)?;
            pause_ms = (pause_ms * 3 / 2).min(3000);
        }
        Ok(())
    }
}
