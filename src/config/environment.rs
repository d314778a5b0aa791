//! Reads the `CAUSEWAY_*` variables. Each has a setting's name in capitals, with `_` for `-`.

use std::ffi::OsString;

use anyhow::{Context, Result, bail};
use causeway_settings::Setting;

use super::Directive;

/// Other programs set variables too, so an unknown name counts as a typo only if it is within this
/// many edits of a setting's name.
const MOST_EDITS: usize = 2;

pub(super) fn read(
    variables: impl Iterator<Item = (OsString, OsString)>,
) -> Result<Vec<Directive>> {
    let mut directives = Vec::new();
    for (variable, value) in variables {
        let place = variable.to_string_lossy().into_owned();
        let Some(name) = place.strip_prefix("CAUSEWAY_") else { continue };
        let name = name.replace('_', "-");
        let Some(setting) = Setting::find(&name) else {
            let (nearest, edits) = Setting::nearest(&name);
            if edits <= MOST_EDITS.min(name.len() / 3) {
                let nearest = nearest.name.to_uppercase().replace('-', "_");
                bail!("{place} is no setting; the nearest is CAUSEWAY_{nearest}");
            }
            continue;
        };
        let value = value.into_string().ok().with_context(|| format!("{place} is not UTF-8"))?;
        // Kubernetes sets CAUSEWAY_PORT=tcp://... in every pod beside a Service of that name.
        if setting.name != "port" || !value.starts_with("tcp://") {
            directives.push(Directive { setting, value, place });
        }
    }
    Ok(directives)
}
