//! Puts the group's settings and users in force on this member.

use super::share_settings;
use crate::commands::admin::config::install;
use crate::group_config::SettingChange;
use crate::state::LockedState;

/// Follows up on whatever may have written to the group's configuration, or loaded it.
#[inline]
pub fn adopt_group_config(state: &mut LockedState) {
    if state.data.listeners.group_config.has_written() && !state.data.is_loading() {
        adopt(state);
    }
}

#[cold]
fn adopt(state: &mut LockedState) {
    let (data, shared) = (&mut state.data, &state.shared);
    let (group, dataset) = (&mut data.listeners.group_config, data.replica.dataset());
    let Some(written) = group.take_written(dataset) else { return };
    let users = group.users.update(written, dataset, &shared.users, shared.rows, &data.settings);
    let was_provisional = shared.users.set_provisional(false);

    for SettingChange { setting, value } in group.settings.update(dataset, &data.settings) {
        let mut settings = state.data.settings.clone();
        // A member that cannot take a value keeps its own, and MESH STATUS shows the difference.
        if setting.set(&mut settings, &value).is_ok() {
            let _ = install(state, settings);
        }
    }
    share_settings(state);
    if was_provisional {
        // These logged in while the data was loading, by rules that the group has replaced.
        let mut clients = state.shared.clients.all();
        clients.retain(|client| users.contains(&client.profile.lock().user));
        clients.iter().for_each(|client| state.kill(client));
    }
    if !users.is_empty() {
        state.enforce_users();
    }
}
