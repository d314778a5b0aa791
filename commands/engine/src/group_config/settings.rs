//! Lays the group's settings over this member's own.

use std::collections::BTreeMap;

use causeway_polog::Dataset;
use causeway_settings::{Setting, Settings, Traits};

use super::table::{Table, Version};

/// Returns the setting of this name if the group can have a value for it, or else the reason.
pub(crate) fn for_group(name: &str) -> Result<&'static Setting, String> {
    let setting = Setting::find(name).ok_or_else(|| Setting::unknown(name))?;
    let why = match setting.name {
        "requirepass" => "would be stored in clear; use MESH ACL SETUSER default",
        "save" => "decides what a member loads at start; put it in each member's configuration",
        _ if setting.is(Traits::FIXED) => "is read only at start, from each member's configuration",
        _ if setting.is(Traits::SECRET) => "is secret, and would be stored in clear",
        name if name == "site" || name.contains("-announce-") || name.starts_with("tls-") => {
            "describes one member; use CONFIG SET"
        }
        _ => return Ok(setting),
    };
    Err(format!("'{}' {why}", setting.name))
}

/// The settings to which the group has given a value, by name.
#[derive(Default)]
pub(crate) struct AdoptedSettings(BTreeMap<&'static str, Adopted>);

struct Adopted {
    /// This is `None` while the entry is yet to be written.
    version: Option<Version>,
    value: String,
    /// The member goes back to this value when the group no longer has one.
    own: String,
}

/// One setting that is to take another value on this member.
pub(crate) struct SettingChange {
    pub setting: &'static Setting,
    pub value: String,
}

impl AdoptedSettings {
    /// Takes in the entries that have changed, and returns what that means for `current`.
    pub fn update(&mut self, dataset: &Dataset, current: &Settings) -> Vec<SettingChange> {
        let mut changes = Vec::new();
        let unset = self.0.keys().filter(|name| Table::SETTINGS.get(dataset, name).is_none());
        for setting in unset.filter_map(|name| Setting::find(name)).collect::<Vec<_>>() {
            changes.push(SettingChange { setting, value: self.own_value(setting, current) });
            self.0.remove(setting.name);
        }
        for (name, entry) in Table::SETTINGS.iter(dataset) {
            // A later release may have settings that this one lacks.
            let Ok(setting) = for_group(name) else { continue };
            if self.0.get(name).is_none_or(|adopted| adopted.version != Some(entry.version)) {
                let (value, own) = (entry.text.to_owned(), self.own_value(setting, current));
                changes.push(SettingChange { setting, value: value.clone() });
                self.0.insert(setting.name, Adopted { version: Some(entry.version), value, own });
            }
        }
        changes
    }

    /// Notes a value that this member has put in force ahead of writing it for the group.
    pub fn anticipate(&mut self, change: &SettingChange, before: &Settings) {
        let (value, own) = (change.value.clone(), self.own_value(change.setting, before));
        self.0.insert(change.setting.name, Adopted { version: None, value, own });
    }

    /// Returns the settings that this member would have without the group's.
    pub fn own_settings(&self, current: &Settings) -> Settings {
        let mut own = current.clone();
        for setting in self.0.keys().filter_map(|name| Setting::find(name)) {
            // The value was in force before, so it is valid.
            let _ = setting.set(&mut own, &self.own_value(setting, current));
        }
        own
    }

    /// A value that is not the group's came from a later CONFIG SET, and so is the member's own.
    fn own_value(&self, setting: &Setting, current: &Settings) -> String {
        let value = setting.get(current);
        let adopted = self.0.get(setting.name).filter(|adopted| adopted.value == value);
        adopted.map_or(value, |adopted| adopted.own.clone())
    }
}
