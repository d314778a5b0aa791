//! The LATENCY command shows the spikes above `latency-monitor-threshold`, and each command's
//! histogram.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::Write;

use causeway_resp::{Args, Error, Reply, Result, excerpt};

use super::ADMIN;
use crate::execution::{Command, Context};

const GRAPH_HEIGHT: u64 = 4;

pub(super) const SUBCOMMANDS: &[Command] = &[
    Command::control("doctor", 2, doctor).flags(ADMIN).summary("Sums up the spikes."),
    Command::control("graph", 3, graph).flags(ADMIN).summary("Draws an event's spikes."),
    Command::control("histogram", -2, histogram)
        .flags(ADMIN)
        .summary("Gives the distribution of commands' durations."),
    Command::control("history", 3, history).flags(ADMIN).summary("Lists an event's spikes."),
    Command::control("latest", 2, latest).flags(ADMIN).summary("Gives each event's latest spike."),
    Command::control("reset", -2, reset).flags(ADMIN).summary("Forgets spikes."),
];

fn latest(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let spikes = context.state.timings.spikes();
    reply.array(spikes.len());
    for (event, series) in spikes.iter() {
        let (second, elapsed_ms) = series.samples().back().copied().unwrap_or_default();
        reply.array(4);
        reply.bulk(event);
        [second, elapsed_ms, series.worst_ms()].into_iter().for_each(|n| reply.unsigned(n));
    }
    Ok(())
}

fn history(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let samples = samples(context, &excerpt(args.word()?));
    reply.array(samples.len());
    for (second, elapsed_ms) in samples {
        reply.array(2);
        reply.unsigned(second);
        reply.unsigned(elapsed_ms);
    }
    Ok(())
}

fn graph(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let event = excerpt(args.word()?);
    let spikes: Vec<_> = samples(context, &event).iter().map(|&(_, ms)| ms).collect();
    let (Some(low), Some(high)) = (spikes.iter().min(), spikes.iter().max()) else {
        return Err(Error::new(format!("ERR No samples available for event '{event}'")));
    };
    let mut text = format!("{event} - high {high} ms, low {low} ms\n");
    for level in (0..GRAPH_HEIGHT).rev() {
        text.extend(
            spikes.iter().map(|ms| if ms * GRAPH_HEIGHT > high * level { '#' } else { ' ' }),
        );
        text.push('\n');
    }
    reply.verbatim(&text);
    Ok(())
}

fn samples(context: &Context, event: &str) -> VecDeque<(u64, u64)> {
    context
        .state
        .timings
        .spikes()
        .get(event)
        .map(|series| series.samples().clone())
        .unwrap_or_default()
}

fn doctor(context: &mut Context, _: Args, reply: &mut Reply) -> Result {
    let spikes = context.state.timings.spikes();
    let mut text = String::new();
    for (event, series) in spikes.iter() {
        let (samples, worst_ms) = (series.samples(), series.worst_ms());
        let count = samples.len() as u64;
        let mean_ms = samples.iter().map(|(_, ms)| ms).sum::<u64>() / count;
        let _ = writeln!(text, "{event}: {count} spikes, mean {mean_ms} ms, worst {worst_ms} ms.");
    }
    text += match (spikes.is_empty(), context.settings().latency_monitor_threshold_ms) {
        (false, _) => "SLOWLOG GET names the slow commands.\n",
        (true, 0) => "Latency monitoring is off. Set latency-monitor-threshold to turn it on.\n",
        (true, _) => "No latency spike has been seen.\n",
    };
    reply.verbatim(&text);
    Ok(())
}

fn reset(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    let (events, mut spikes) = (args.rest(), context.state.timings.spikes());
    let before = spikes.len();
    spikes.retain(|event, _| !events.is_empty() && !events.contains(&event.as_bytes()));
    reply.count(before - spikes.len());
    Ok(())
}

fn histogram(context: &mut Context, mut args: Args, reply: &mut Reply) -> Result {
    context.flush_stats();
    let (names, stats) = (args.rest(), &context.state.shared.stats);
    let named = names.iter().filter_map(|name| context.rows().find_full(name));
    let wanted: BTreeSet<_> =
        named.flat_map(|row| row.id..=row.id + row.subcommands().len()).collect();
    let rows =
        context.rows().all().iter().filter(|row| names.is_empty() || wanted.contains(&row.id));
    let rows: Vec<_> = rows.filter(|row| stats.command(row).calls.get() > 0).collect();
    reply.map(rows.len());
    for row in rows {
        let buckets = stats.command(row).cumulative();
        reply.name(&row.full_name).map(2);
        reply.name("calls").unsigned(stats.command(row).calls.get());
        reply.name("histogram_usec").map(buckets.len());
        buckets.into_iter().flat_map(<[u64; 2]>::from).for_each(|number| reply.unsigned(number));
    }
    Ok(())
}
