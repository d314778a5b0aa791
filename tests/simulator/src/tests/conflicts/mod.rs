//! Conflict policies, and the commands that show conflicts and differences, on simulated members.

mod background;
mod policies;
mod replacements;
mod verify;
mod visibility;
mod whole_values;

use crate::plan::{Plan, Step};
use crate::world::World;

struct Group(World);

impl Group {
    /// One member for each policy, which it applies to every key.
    fn with_policies(policies: &[&'static str]) -> Self {
        let mut plan = Plan::faultless(policies.len());
        plan.nodes
            .iter_mut()
            .zip(policies)
            .for_each(|(node, policy)| node.conflict_policy = policy);
        let mut world = World::new(&plan);
        world.found().unwrap();
        Self(world)
    }

    /// Each call is later than the one before.
    fn call(&mut self, node: usize, command: &str) -> String {
        self.0.wait(2).unwrap();
        let words: Vec<&[u8]> = command.split(' ').map(str::as_bytes).collect();
        plain(&self.0.call(node, &[&words]).unwrap())
    }

    fn transaction(&mut self, node: usize, commands: &[&str]) -> String {
        self.0.wait(2).unwrap();
        let commands = [&["MULTI"], commands, &["EXEC"]].concat();
        let words = commands.iter().map(|it| Vec::from_iter(it.split(' ').map(str::as_bytes)));
        let words = Vec::from_iter(words);
        plain(&self.0.call(node, &Vec::from_iter(words.iter().map(Vec::as_slice))).unwrap())
    }

    fn split(&mut self) {
        self.heal();
        (0..3).for_each(|node| {
            self.0.step(Step::Partition { mask: 1 << node, is_mutual: true }).unwrap()
        });
    }

    /// Waits until the members are equal and have compacted everything.
    fn heal(&mut self) {
        self.0.recover().unwrap();
    }
}

/// The values in a reply, without its framing.
fn plain(reply: &[u8]) -> String {
    let text = String::from_utf8_lossy(reply).replace("$-1\r\n", "nil\r\n");
    let values = text.lines().filter(|line| !line.starts_with(['*', '$']));
    values.map(|line| line.trim_start_matches([':', '+'])).collect::<Vec<_>>().join(" ")
}
