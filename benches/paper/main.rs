//! Redraws the experiments of "Principles of Dataset Versioning" into `docs/plots`, and prints the
//! figures that `docs/planner.md` quotes.
//!
//! `cargo bench --bench paper -- [GRAPH...]` runs them on DC, LC and the given cost graphs.

mod svg;

use std::error::Error;
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};
use dsv::generate::{History, Recipe};
use dsv::plan::{Algorithm, Bound, CostGraph, Goal, Objective, Options, Plan, solve};

use svg::{Figure, Panel};

const BUDGETS: [f64; 6] = [1.01, 1.1, 1.25, 1.5, 2.0, 3.0];
const SOLVERS: [(&str, Algorithm); 4] = [
    ("auto", Algorithm::Auto),
    ("LMG", Algorithm::Lmg),
    ("MP", Algorithm::Mp),
    ("LAST", Algorithm::Last),
];
const PRESETS: [(&str, Preset); 2] = [
    ("DC", Recipe::densely_connected),
    ("LC", Recipe::linear_chain),
];
const STORAGE: &str = "storage / least";

type Preset = fn(u32) -> Recipe;

#[derive(Parser)]
struct Args {
    /// Cost graphs, as written by `dsv repack --dry-run --dump-graph`
    graphs: Vec<PathBuf>,
    /// Run only these experiments
    #[arg(long, value_delimiter = ',')]
    only: Vec<Experiment>,
    /// The size of DC and LC in the trade-off plots
    #[arg(long, default_value_t = 2000)]
    versions: u32,
    /// Where the plots go
    #[arg(long, default_value = "docs/plots")]
    out: PathBuf,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Experiment {
    Sum,
    Max,
    Undirected,
    Weights,
    Times,
    Ilp,
}

fn main() -> Result<(), Box<dyn Error>> {
    let args = Args::parse();
    // `cargo test --all-targets` runs this too, unoptimised.
    if !args.bench {
        return Ok(());
    }
    let history = |preset: Preset| History::new(&preset(args.versions));
    let mut graphs =
        Vec::from(PRESETS.map(|(name, preset)| (name.to_owned(), history(preset).cost_graph())));
    for path in &args.graphs {
        let text =
            fs::read_to_string(path).map_err(|cause| format!("{}: {cause}", path.display()))?;
        graphs.push((
            path.file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            text.parse()?,
        ));
    }
    let trade_offs = |objective| {
        graphs
            .iter()
            .map(|(name, graph)| trade_off(name, graph, objective))
            .collect()
    };

    fs::create_dir_all(&args.out)?;
    for experiment in if args.only.is_empty() {
        Experiment::value_variants()
    } else {
        &args.only
    } {
        let name = experiment
            .to_possible_value()
            .ok_or("a nameless experiment")?
            .get_name()
            .to_owned();
        println!("\n== {name}");
        let (title, panels) = match experiment {
            Experiment::Sum => (
                "Storage against the sum of recreation costs",
                trade_offs(Objective::SumRecreation),
            ),
            Experiment::Max => (
                "Storage against the highest recreation cost",
                trade_offs(Objective::MaxRecreation),
            ),
            Experiment::Undirected => {
                let panels = PRESETS.iter().flat_map(|&(name, preset)| {
                    let mut graph = history(preset).undirected_cost_graph();
                    graph.make_undirected();
                    [Objective::SumRecreation, Objective::MaxRecreation]
                        .map(|objective| trade_off(name, &graph, objective))
                });
                ("Undirected graphs", panels.collect())
            }
            Experiment::Weights => (
                "Reads that follow Zipf's law, exponent 2",
                graphs
                    .iter()
                    .map(|(name, graph)| weighted(name, graph))
                    .collect(),
            ),
            Experiment::Times => (
                "Running times at a budget of 1.1x",
                PRESETS.map(|(name, preset)| times(name, preset)).into(),
            ),
            Experiment::Ilp => (
                "MP and auto against the ILP: least storage within a bound",
                [15, 25, 50].map(against_ilp).into(),
            ),
        };
        fs::write(
            args.out.join(format!("{name}.svg")),
            Figure { title, panels }.to_string(),
        )?;
    }
    Ok(())
}

/// The heuristics run without their lower bound, which is no part of them.
fn options(algorithm: Algorithm) -> Options {
    let mut options = Options::default();
    options.algorithm = algorithm;
    options.quick = !matches!(algorithm, Algorithm::Auto | Algorithm::Ilp);
    options
}

fn run(graph: &CostGraph, goal: &Goal, algorithm: Algorithm) -> Option<Plan> {
    solve(graph, goal, &options(algorithm)).ok()
}

fn within(budget: f64, objective: Objective) -> Goal {
    let mut goal = Goal::least(objective);
    goal.storage = Some(Bound::Multiple(budget));
    goal
}

/// The plans of least storage and of least recreation.
fn extremes(graph: &CostGraph) -> [Plan; 2] {
    [Algorithm::Mca, Algorithm::Spt].map(|algorithm| {
        run(graph, &Goal::least(Objective::Storage), algorithm).expect("a valid graph")
    })
}

fn ratio(value: u128, least: u128) -> f64 {
    value.max(1) as f64 / least.max(1) as f64
}

fn title(name: &str, graph: &CostGraph) -> String {
    format!("{name}, {} versions", graph.versions())
}

fn trade_off(name: &str, graph: &CostGraph, objective: Objective) -> Panel {
    let (y, value): (_, fn(&Plan) -> u128) = match objective {
        Objective::SumRecreation => ("sum of recreation / least", Plan::sum_recreation),
        _ => ("max recreation / least", Plan::max_recreation),
    };
    let [mca, spt] = extremes(graph);
    let point = |plan: &Plan| {
        (
            ratio(plan.storage(), mca.storage()),
            ratio(value(plan), value(&spt)),
        )
    };
    print!("{name:11} {y} at 1.1x:  MCA {:.3}", point(&mca).1);
    let mut series = vec![("MCA", vec![point(&mca)])];
    let mut bounds = Vec::new();
    for (solver, algorithm) in SOLVERS {
        let mut points = Vec::new();
        for budget in BUDGETS {
            let Some(plan) = run(graph, &within(budget, objective), algorithm) else {
                continue;
            };
            points.push(point(&plan));
            if algorithm == Algorithm::Auto {
                bounds.push((point(&plan).0, ratio(plan.lower_bound(), value(&spt))));
            }
            if budget == 1.1 {
                print!("  {solver} {:.3}", point(&plan).1);
            }
        }
        series.push((solver, points));
    }
    let gith = [50, 20, 10, 5].map(|depth| {
        let mut goal = Goal::least(Objective::Storage);
        goal.max_depth = Some(depth);
        run(graph, &goal, Algorithm::Gith).map(|plan| point(&plan))
    });
    let (storage, recreation) = gith[0].unwrap_or_default();
    println!(
        "  bound {:.3}  GitH {recreation:.3} at {storage:.2}x",
        bounds[1].1
    );
    series.extend([
        ("GitH", gith.into_iter().flatten().collect()),
        ("lower bound", bounds),
    ]);
    Panel {
        title: title(name, graph),
        x: STORAGE,
        y,
        series,
    }
}

fn weighted(name: &str, blind: &CostGraph) -> Panel {
    let mut weights: Vec<u64> = (1..=blind.versions() as u64)
        .map(|rank| 1_000_000_000 / (rank * rank))
        .collect();
    fastrand::Rng::with_seed(0).shuffle(&mut weights);
    let mut aware = blind.clone();
    aware.set_weights(weights.clone());
    // A graph of only the plan's edges has no other plan, so solving it costs the plan anew.
    let weighted_sum = |plan: &Plan| {
        let mut chosen = CostGraph::new(blind.versions());
        for edge in plan
            .edge_indexes()
            .iter()
            .map(|&index| blind.edges()[index as usize])
        {
            chosen.add_edge(edge.from, edge.to, edge.storage, edge.recreation);
        }
        chosen.set_weights(weights.clone());
        extremes(&chosen)[0].sum_recreation()
    };
    let [mca, spt] = extremes(&aware);
    print!("{name:11} weighted sum / least at 1.1x:");
    let solvers = [
        ("auto", &aware, Algorithm::Auto),
        ("LMG", &aware, Algorithm::Lmg),
        ("LMG, blind to weights", blind, Algorithm::Lmg),
    ];
    let series = solvers.map(|(solver, graph, algorithm)| {
        let plans = BUDGETS
            .iter()
            .filter_map(|&budget| run(graph, &within(budget, Objective::SumRecreation), algorithm));
        let point = |plan: Plan| {
            (
                ratio(plan.storage(), mca.storage()),
                ratio(weighted_sum(&plan), spt.sum_recreation()),
            )
        };
        let points: Vec<_> = plans.map(point).collect();
        print!("  {solver} {:.3}", points[1].1);
        (solver, points)
    });
    println!();
    Panel {
        title: title(name, blind),
        x: STORAGE,
        y: "weighted sum / least",
        series: series.into(),
    }
}

/// The time that `work` takes: on the processor where Linux tells, or else by the clock.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let on_processor = || -> Option<f64> {
        // Yielding brings the count up to date.
        std::thread::yield_now();
        fs::read_to_string("/proc/thread-self/schedstat")
            .ok()?
            .split(' ')
            .next()?
            .parse()
            .ok()
    };
    let (start, before) = (Instant::now(), on_processor());
    let result = work();
    let used = on_processor()
        .zip(before)
        .map(|(after, before)| (after - before) / 1e9);
    (
        result,
        used.filter(|&used| used > 0.0)
            .unwrap_or(start.elapsed().as_secs_f64()),
    )
}

fn times(name: &str, preset: Preset) -> Panel {
    let solvers = [
        [("MCA", Algorithm::Mca), ("GitH", Algorithm::Gith)].as_slice(),
        &SOLVERS,
    ]
    .concat();
    let mut series: Vec<_> = solvers
        .iter()
        .map(|&(solver, _)| (solver, Vec::new()))
        .collect();
    for versions in [1000, 10_000, 100_000] {
        let graph = History::new(&preset(versions)).cost_graph();
        println!("{name}, {versions} versions, {} edges", graph.edges().len());
        for (&(solver, algorithm), (_, points)) in solvers.iter().zip(&mut series) {
            let goal = match algorithm {
                Algorithm::Mca | Algorithm::Gith => Goal::least(Objective::Storage),
                _ => Goal::default(),
            };
            let (plan, seconds) = timed(|| run(&graph, &goal, algorithm));
            let totals =
                plan.map(|plan| (plan.storage(), plan.sum_recreation(), plan.lower_bound()));
            let (storage, sum, bound) = totals.unwrap_or_default();
            println!("  {solver:5} {seconds:7.3} s  storage {storage}  sum {sum}  bound {bound}");
            points.push((f64::from(versions), seconds));
        }
    }
    Panel {
        title: name.into(),
        x: "versions",
        y: "seconds",
        series,
    }
}

fn against_ilp(versions: u32) -> Panel {
    let mut recipe = Recipe::linear_chain(versions);
    (recipe.branch_interval, recipe.branch_length, recipe.hops) = (5, 8, versions);
    let graph = History::new(&recipe).cost_graph();
    let [mca, spt] = extremes(&graph);
    let mut series = ["auto", "MP", "ILP", "lower bound"].map(|name| (name, Vec::new()));
    for step in 0..4 {
        let bound = spt.max_recreation() + (mca.max_recreation() - spt.max_recreation()) * step / 5;
        let mut goal = Goal::least(Objective::Storage);
        goal.max_recreation = Some(Bound::Absolute(bound));
        let mut limited = options(Algorithm::Ilp);
        limited.time_limit = Some(Duration::from_secs(20));
        let [auto, mp, ilp] =
            [options(Algorithm::Auto), options(Algorithm::Mp), limited].map(|options| {
                solve(&graph, &goal, &options).expect("a bound that the shortest paths meet")
            });
        let values = [
            auto.storage(),
            mp.storage(),
            ilp.storage(),
            ilp.lower_bound(),
        ];
        println!("{versions} versions, bound {bound}: auto, MP, ILP, its lower bound {values:?}");
        for ((_, points), value) in series.iter_mut().zip(values) {
            points.push((
                ratio(bound, spt.max_recreation()),
                ratio(value, mca.storage()),
            ));
        }
    }
    Panel {
        title: format!("{versions} versions"),
        x: "bound on max recreation / least",
        y: STORAGE,
        series: series.into(),
    }
}
