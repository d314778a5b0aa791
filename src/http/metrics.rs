//! Renders /metrics in the OpenMetrics text format.

use std::sync::atomic::AtomicU64;

use causeway_engine::Engine;
use causeway_engine::table;
use causeway_replica::{LinkState, Member};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::figures::{self, COUNTERS, GAUGES};

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Label = [(&'static str, String); 1];
/// A row holds a metric's name, its help text, and a function that reads its value if that is
/// known.
type PeerRow = (&'static str, &'static str, fn(&Member) -> Option<f64>);

const PER_PEER: &[PeerRow] = &[
    ("peer_connected", "1 with a direct link", |peer| Some((peer.link == LinkState::Up).into())),
    ("peer_reachable", "1 with a link or a relay", |peer| Some(peer.reachable.into())),
    ("peer_lag_messages", "Messages applied here and not there", |peer| Some(peer.lag as f64)),
    ("peer_holds_stability", "1 if the POLog waits for it", |peer| {
        Some(peer.holds_stability.into())
    }),
    ("peer_kept_messages", "Messages kept for it", |peer| Some(peer.kept_messages as f64)),
    ("peer_kept_backlog_bytes", "Its share of the backlog", |peer| {
        Some(peer.kept_backlog_bytes as f64)
    }),
    ("peer_kept_memory_bytes", "Its share of the memory kept", |peer| {
        Some(peer.kept_memory_bytes as f64)
    }),
    ("peer_silent_seconds", "Time since the last word of it", |peer| {
        Some(peer.silent_ms? as f64 / 1e3)
    }),
    ("peer_clock_offset_seconds", "How far its clock is ahead", |peer| {
        Some(peer.clock_offset_ms? as f64 / 1e3)
    }),
];

pub(super) fn render(engine: &Engine) -> String {
    let mut registry = Registry::with_prefix("causeway");
    add_figures(&mut registry, engine);
    add_peers(&mut registry, engine);
    add_odd_members(&mut registry, engine);
    add_commands(&mut registry, engine);
    let mut text = String::new();
    encode(&mut text, &registry).expect("a string takes any text");
    text
}

fn add_figures(registry: &mut Registry, engine: &Engine) {
    let figures = figures::read(engine);
    for &(_, name, help) in GAUGES.iter().filter(|row| figures.contains_key(row.1)) {
        registry.register(name, help, ConstGauge::new(figures[name] as i64));
    }
    for &(_, name, help) in COUNTERS.iter().filter(|row| figures.contains_key(row.1)) {
        registry.register(name, help, ConstCounter::new(figures[name]));
    }
}

fn add_peers(registry: &mut Registry, engine: &Engine) {
    let members = engine.replica().broadcast().members();
    for &(name, help, value) in PER_PEER {
        let family = Family::<Label, Gauge<f64, AtomicU64>>::default();
        for peer in members.iter().filter(|member| !member.is_self) {
            if let Some(value) = value(peer) {
                family.get_or_create(&label("peer", &peer.name)).set(value);
            }
        }
        registry.register(name, help, family);
    }
}

fn add_odd_members(registry: &mut Registry, engine: &Engine) {
    let odd = engine.differences().map(|differences| differences.odd).unwrap_or_default();
    let family = Family::<Label, Gauge>::default();
    for member in engine.replica().broadcast().presences() {
        let is_odd = odd.iter().any(|name| name == member.name);
        family.get_or_create(&label("member", member.name)).set(is_odd.into());
    }
    registry.register("member_odd", "1 if its data differs from the majority's", family);
}

fn add_commands(registry: &mut Registry, engine: &Engine) {
    let calls = Family::<Label, Counter>::default();
    let seconds = Family::<Label, Counter<f64, AtomicU64>>::default();
    for row in table::rows() {
        let stats = engine.stats().command(row);
        if stats.calls.get() > 0 {
            let command = label("command", &row.full_name);
            calls.get_or_create(&command).inc_by(stats.calls.get());
            seconds.get_or_create(&command).inc_by(stats.elapsed_us.get() as f64 / 1e6);
        }
    }
    registry.register("command_calls", "Calls of each command", calls);
    registry.register("command_seconds", "Time spent in each command", seconds);
}

/// The encoder does not escape values itself.
fn label(name: &'static str, value: &str) -> Label {
    [(name, value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))]
}
