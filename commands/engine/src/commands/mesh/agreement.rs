//! Finds the settings that should be the same on all members and are not.
//!
//! A setting is *expected* to have the group's value, or else its default. Each member tells the
//! others only where it departs from that, which is usually nowhere.

use std::collections::{BTreeMap, BTreeSet};

use causeway_polog::Dataset;
use causeway_settings::{Setting, Settings};
use serde::Serialize;

use crate::group_config::{Table, for_group};
use crate::state::LockedState;

/// A client or an operator would notice if these differed. Any setting of the group is compared too.
const IN_GROUP: [&str; 8] = [
    "coordinate-keys",
    "coordinate-mode",
    "conflict-policy",
    "maxmemory",
    "maxmemory-policy",
    "mesh-timeout",
    "mesh-verify-interval",
    "notify-keyspace-events",
];
/// These say how clients find a site's primary, which may differ between sites.
const IN_SITE: [&str; 2] = ["cluster-enabled", "sentinel-master-name"];

/// Departures travel in every progress report, so their number and length are bounded.
const MAX_DEPARTURES: usize = 12;
const MAX_VALUE_BYTES: usize = 100;

/// Values by the name of their setting. This is part of the peer format.
type Departures = BTreeMap<String, String>;

/// A setting on which the members in reach differ from each other, or from the group.
#[derive(Debug, Serialize)]
pub struct Disagreement {
    pub setting: &'static str,
    pub group_value: Option<String>,
    /// Each value, with the members that have it.
    pub values: BTreeMap<String, Vec<String>>,
}

/// Tells the other members where this one departs from the expected settings.
pub fn share_settings(state: &mut LockedState) {
    let expected = expected_values(state.data.replica.dataset());
    let departures = expected.into_iter().filter_map(|(setting, expected)| {
        let value = abbreviate(&setting.get(&state.data.settings));
        (value != expected).then(|| (setting.name.to_owned(), value))
    });
    let departures: Departures = departures.take(MAX_DEPARTURES).collect();
    let encoded = (!departures.is_empty()).then(|| postcard::to_stdvec(&departures));
    state.primaries.share_settings(encoded.and_then(Result::ok).unwrap_or_default());
}

pub fn disagreements(state: &LockedState) -> Vec<Disagreement> {
    let (dataset, view) = (state.data.replica.dataset(), state.data.replica.broadcast());
    let in_reach = view.members().into_iter().filter(|member| member.reachable);
    let in_reach: BTreeSet<String> = in_reach.map(|member| member.name).collect();
    let mut members = Vec::new();
    for member in state.primaries.placements() {
        // One that is catching up may not have the group's values yet.
        if let Some(encoded) = member.shared_settings.as_ref()
            && in_reach.contains(&member.name)
            && (member.is_caught_up || member.name == view.name())
        {
            let departures: Departures = postcard::from_bytes(encoded).unwrap_or_default();
            members.push((member, departures));
        }
    }

    let disagreement = |(setting, expected): (&'static Setting, String)| {
        let is_of_group = Table::SETTINGS.get(dataset, setting.name).is_some();
        let (mut values, mut first_by_scope) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        let mut differs = false;
        for (member, departures) in &members {
            let value = departures.get(setting.name).unwrap_or(&expected);
            let scope = member.site.as_ref().filter(|_| IN_SITE.contains(&setting.name));
            let first = *first_by_scope.entry(scope).or_insert(value);
            differs |= value != if is_of_group { &expected } else { first };
            values.entry(value.clone()).or_default().push(member.name.clone());
        }
        let group_value = is_of_group.then(|| expected.clone());
        differs.then_some(Disagreement { setting: setting.name, group_value, values })
    };
    expected_values(dataset).into_iter().filter_map(disagreement).collect()
}

/// Returns the settings that are compared, none of which is secret, the most important first.
fn expected_values(dataset: &Dataset) -> Vec<(&'static Setting, String)> {
    let defaults = Settings::default();
    let is_listed = |name: &&str| IN_GROUP.contains(name) || IN_SITE.contains(name);
    let of_group = Table::SETTINGS.iter(dataset).map(|(name, _)| name);
    let others: BTreeSet<&str> = of_group.filter(|name| !is_listed(name)).collect();
    let listed = IN_GROUP.into_iter().chain(IN_SITE).filter_map(Setting::find);
    let expect = |setting: &'static Setting| match Table::SETTINGS.get(dataset, setting.name) {
        Some(entry) => (setting, abbreviate(entry.text)),
        None => (setting, abbreviate(&setting.get(&defaults))),
    };
    listed.chain(others.into_iter().flat_map(for_group)).map(expect).collect()
}

/// Replaces the end of a long value with a hash of the whole, so that it still compares.
fn abbreviate(value: &str) -> String {
    if value.len() <= MAX_VALUE_BYTES {
        return value.to_owned();
    }
    let hash = sha1_smol::Sha1::from(value).digest().to_string();
    format!("{}...#{}", &value[..value.floor_char_boundary(MAX_VALUE_BYTES)], &hash[..12])
}
