//! Sets where the server's log goes, in which format, and at which level.

use std::fs::File;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use causeway_settings::{LogFormat, LogLevel, Settings};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

pub(super) fn start(settings: &Settings) -> Result<()> {
    let writer = match &settings.logfile {
        None => BoxMakeWriter::new(std::io::stderr),
        Some(path) => {
            let file = File::options().create(true).append(true).open(path);
            let file = file.with_context(|| format!("cannot open logfile {}", path.display()))?;
            BoxMakeWriter::new(Arc::new(file))
        }
    };
    // Reporting a failed write would panic when standard error is what failed.
    let lines = fmt::layer().with_writer(writer).with_ansi(false).log_internal_errors(false);
    let lines = match settings.log_format {
        LogFormat::Text | LogFormat::Legacy => lines.with_target(false).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).with_target(false).boxed(),
    };
    let (level, handle) = reload::Layer::new(filter(settings.loglevel));
    LEVEL.get_or_init(|| handle);
    Ok(tracing_subscriber::registry().with(level).with(lines).try_init()?)
}

pub(super) fn set_level(level: LogLevel) {
    if let Some(handle) = LEVEL.get() {
        let _ = handle.reload(filter(level));
    }
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}
