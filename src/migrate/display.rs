//! How a migration shows its progress and names things to the operator.

use indicatif::{ProgressBar, ProgressStyle};

/// Returns a bar that is drawn on standard error, if that is a terminal. `counts` is a template for
/// indicatif.
pub fn progress_bar(activity: &'static str, total: u64, counts: &str) -> ProgressBar {
    let template = format!("{{msg:9}} [{{wide_bar}}] {counts}, {{eta}} left");
    let style = ProgressStyle::with_template(&template).expect("the template is valid");
    let bar = ProgressBar::new(total).with_style(style.progress_chars("=> "));
    bar.with_message(activity).with_finish(indicatif::ProgressFinish::AndClear)
}

/// Names a key in a way that is safe to print.
pub fn describe_key(db: u64, key: &[u8]) -> String {
    const SHOWN_BYTES: usize = 200;
    let more = if key.len() > SHOWN_BYTES { "..." } else { "" };
    format!("key \"{}\"{more} in database {db}", key[..key.len().min(SHOWN_BYTES)].escape_ascii())
}

/// Joins a count to its noun, as in "1 key" and "2 keys".
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
