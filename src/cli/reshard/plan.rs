//! Works out which slots to move. A plan depends only on who owns what, so a run that was
//! interrupted goes on where it stopped.

use anyhow::{Result, bail, ensure};
use causeway_store::keyspace::{SLOTS, Slot, SlotSet};

use crate::client::Shard;

/// Slots to move, between the shards at these places in the list.
#[derive(Debug)]
pub struct Transfer {
    pub from: usize,
    pub to: usize,
    pub slots: SlotSet,
}

pub fn to_one_shard(shards: &[Shard], slots: &SlotSet, name: &str) -> Result<Vec<Transfer>> {
    let to = find(shards, name)?;
    let transfers = shards.iter().enumerate().map(|(from, shard)| Transfer {
        from,
        to,
        slots: set_of(shard.slots.iter().filter(|&it| slots.contains(it))),
    });
    Ok(transfers.filter(|it| it.from != to && !it.slots.is_empty()).collect())
}

/// Gives each shard that answers and is not drained an equal share, and moves as few slots as that takes.
pub fn to_equal_shares(shards: &[Shard], drained: &[String]) -> Result<Vec<Transfer>> {
    drained.iter().try_for_each(|name| find(shards, name).map(drop))?;
    let keeps = |shard: &Shard| {
        !drained.contains(&shard.name) && (shard.answers || !shard.slots.is_empty())
    };
    let keepers = shards.iter().filter(|shard| keeps(shard)).count();
    ensure!(keepers > 0, "at least one shard must keep slots");
    let mut shares = (0..keepers).map(|at| (usize::from(SLOTS) + at) / keepers);
    let shares: Vec<_> =
        shards.iter().map(|it| keeps(it).then(|| shares.next()).flatten().unwrap_or(0)).collect();

    let mut lacking: Vec<_> = shards
        .iter()
        .zip(&shares)
        .map(|(it, share)| share.saturating_sub(it.slots.len()))
        .collect();
    let mut transfers = Vec::new();
    for (from, shard) in shards.iter().enumerate() {
        let mut spare = shard.slots.iter().skip(shares[from]);
        for (to, lacking) in lacking.iter_mut().enumerate() {
            let slots = set_of(spare.by_ref().take(*lacking));
            *lacking -= slots.len();
            transfers.extend((!slots.is_empty()).then_some(Transfer { from, to, slots }));
        }
    }
    Ok(transfers)
}

/// The slots must rise.
pub fn set_of(slots: impl Iterator<Item = Slot>) -> SlotSet {
    let mut set = SlotSet::default();
    slots.for_each(|slot| set.push(slot..=slot));
    set
}

/// Of two shards with one name, the one that answers has replaced the other.
fn find(shards: &[Shard], name: &str) -> Result<usize> {
    let named = (0..shards.len()).filter(|&at| shards[at].name == name);
    if let Some(at) = named.max_by_key(|&at| shards[at].answers) {
        return Ok(at);
    }
    let names: Vec<_> = shards.iter().map(|shard| shard.name.as_str()).collect();
    bail!("no shard is named '{name}'; the cluster has {}", names.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cluster(slots: &[&str]) -> Vec<Shard> {
        let shard = |(name, slots): (char, &&str)| Shard {
            name: name.into(),
            id: name.into(),
            slots: slots.parse().unwrap_or_default(),
            primary: None,
            answers: true,
        };
        ('a'..).zip(slots).map(shard).collect()
    }

    fn shown(plan: Result<Vec<Transfer>>) -> Vec<String> {
        plan.unwrap().iter().map(|it| format!("{}>{} {}", it.from, it.to, it.slots)).collect()
    }

    #[test]
    fn a_plan_moves_only_what_it_must() {
        let grown = cluster(&["0-8191", "8192-16383", "", ""]);
        assert_eq!(shown(to_equal_shares(&grown, &[])), ["0>2 4096-8191", "1>3 12288-16383"]);
        let even = cluster(&["0-5460", "5461-10921", "10922-16383"]);
        assert!(shown(to_equal_shares(&even, &[])).is_empty());
        assert_eq!(
            shown(to_equal_shares(&even, &["b".into()])),
            ["1>0 5461-8191", "1>2 8192-10921"]
        );
        let slots = "5000-11000".parse().unwrap();
        assert_eq!(shown(to_one_shard(&even, &slots, "b")), ["0>1 5000-5460", "2>1 10922-11000"]);
        assert!(to_one_shard(&even, &slots, "d").is_err());
        assert!(to_equal_shares(&cluster(&["0-16383"]), &["a".into()]).is_err());
    }
}
