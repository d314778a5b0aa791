//! Repeats the evaluation in chapter 8 of the thesis. docs/evaluation.md gives the method.
//!
//! Prints a table and writes the plots into the directory given. With `--work`, prints only the
//! work per message in the largest group.

mod graph;
mod measure;
mod middleware;
mod network;
mod plot;
#[cfg(test)]
mod tests;
mod vectors;

use std::path::Path;
use std::{env, fs, io};

use causeway_trcb::Graph;
use measure::{Figures, measure};
use network::{Network, Scenario, Workload};
use plot::{Curve, Panel};
use vectors::{PerSender, Scanned, Vectors};

const SIZES: [usize; 6] = [4, 8, 16, 32, 64, 128];
const WORKLOADS: [Workload; 4] =
    [Workload::Every(10), Workload::Every(100), Workload::Every(1000), Workload::ConstantTotal];
const MESSAGES_EACH: usize = 100;
const SEED: u64 = 1;
/// In the largest group, the graph should take at most this many times the work of vectors.
const MOST_WORK_RATIO: f64 = 10.0;

type Contender = (&'static str, fn(&Network) -> Figures);
const CONTENDERS: [Contender; 3] = [
    ("graph", measure::<Graph<()>>),
    ("vectors", measure::<Vectors<Scanned>>),
    ("vectors, a queue per sender", measure::<Vectors<PerSender>>),
];

/// A plot's file name and title, and what it shows.
type Metric = (&'static str, &'static str, fn(&Figures) -> f64);
const METRICS: [Metric; 4] = [
    ("dependencies", "Dependencies per message, mean", |it| it.mean_dependencies),
    ("memory", "Metadata per member, median, kB", |it| it.median_kb),
    ("delivery", "Non-causal delivery time, median, µs", |it| it.delivery_us),
    ("stability", "Non-causal stability time, median, µs", |it| it.stability_us),
];

/// One workload and topology: the figures of each contender at each size.
struct Experiment {
    title: String,
    by_size: Vec<[Figures; CONTENDERS.len()]>,
}

fn main() -> io::Result<()> {
    let directory = env::args().nth(1).ok_or(io::Error::other("name a directory for the plots"))?;
    if directory == "--work" {
        return compare_work();
    }
    fs::create_dir_all(&directory)?;
    println!("| Sends | Members | Algorithm | {} |", Figures::HEADINGS);
    let experiments: Vec<_> = [false, true]
        .into_iter()
        .flat_map(|slow_link| WORKLOADS.map(|workload| run(workload, slow_link)))
        .collect();
    for (name, title, value) in METRICS {
        let panels: Vec<_> = experiments.iter().map(|it| it.panel(value)).collect();
        let svg = plot::draw(title, &SIZES, &panels, WORKLOADS.len());
        fs::write(Path::new(&directory).join(format!("{name}.svg")), svg)?;
    }
    Ok(())
}

/// Fails if the graph misses its target in any workload.
fn compare_work() -> io::Result<()> {
    let (members, mut worst) = (SIZES[SIZES.len() - 1], 0f64);
    println!("| Sends | Graph, µs | Vectors, µs | Ratio |");
    for slow_link in [false, true] {
        for workload in WORKLOADS {
            let scenario = Scenario { members, messages_each: MESSAGES_EACH, workload, slow_link };
            let network = Network::new(scenario, SEED);
            let [graph, vectors] = [0, 1].map(|at| CONTENDERS[at].1(&network).cost_us);
            let (title, ratio) = (title(workload, slow_link), graph / vectors);
            println!("| {title} | {graph:.2} | {vectors:.2} | {ratio:.1} |");
            worst = worst.max(ratio);
        }
    }
    let missed = io::Error::other(format!("the target is {MOST_WORK_RATIO} times at most"));
    (worst <= MOST_WORK_RATIO).then_some(()).ok_or(missed)
}

fn title(workload: Workload, slow_link: bool) -> String {
    format!("{workload}{}", if slow_link { ", slow link" } else { "" })
}

fn run(workload: Workload, slow_link: bool) -> Experiment {
    let title = title(workload, slow_link);
    let by_size = SIZES.map(|members| {
        let scenario = Scenario { members, messages_each: MESSAGES_EACH, workload, slow_link };
        let network = Network::new(scenario, SEED);
        CONTENDERS.map(|(name, measure)| {
            let figures = measure(&network);
            println!("| {title} | {members} | {name} | {figures} |");
            figures
        })
    });
    Experiment { title, by_size: by_size.into() }
}

impl Experiment {
    fn panel(&self, value: fn(&Figures) -> f64) -> Panel<'_> {
        let curves = CONTENDERS.iter().enumerate().map(|(at, (name, _))| Curve {
            name,
            values: self.by_size.iter().map(|figures| value(&figures[at])).collect(),
        });
        Panel { title: &self.title, curves: curves.collect() }
    }
}
