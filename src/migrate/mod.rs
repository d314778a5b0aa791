//! Moving in from Redis and out again: RDB files, and following a live server.

pub(crate) mod client;
mod export;
mod follow;
mod import;
mod keys;

pub use export::{ExportArgs, export};
pub use follow::Following;
pub use import::{ImportArgs, import};
use indicatif::{ProgressBar, ProgressStyle};
pub use keys::send_keys;

/// Drawn on standard error, if that is a terminal. `counts` is a template for indicatif.
fn progress_bar(activity: &'static str, total: u64, counts: &str) -> ProgressBar {
    let template = format!("{{msg:9}} [{{wide_bar}}] {counts}, {{eta}} left");
    let style = ProgressStyle::with_template(&template).expect("the template is valid");
    let bar = ProgressBar::new(total).with_style(style.progress_chars("=> "));
    bar.with_message(activity).with_finish(indicatif::ProgressFinish::AndClear)
}

/// Names a key in a way that is safe to print.
fn describe_key(db: u64, key: &[u8]) -> String {
    const SHOWN_BYTES: usize = 200;
    let more = if key.len() > SHOWN_BYTES { "..." } else { "" };
    format!("key \"{}\"{more} in database {db}", key[..key.len().min(SHOWN_BYTES)].escape_ascii())
}

/// As in "1 key" and "2 keys".
fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
