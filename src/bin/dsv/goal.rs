//! The flags that state a goal and pick an algorithm, shared by `plan` and `repack`.

use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, ValueEnum};
use dsv::plan::{Algorithm, Bound, Goal, Objective, Options};

use crate::{Failure, Outcome};

#[derive(Args, Clone, Default, PartialEq)]
#[command(about = None, long_about = None)]
pub struct GoalArgs {
    /// Use the least storage
    #[arg(long, help_heading = "Goal", conflicts_with_all = ["min_recreation", "minimize", "storage_budget"])]
    min_storage: bool,
    /// Make every version as fast to rebuild as it can be
    #[arg(long, help_heading = "Goal", conflicts_with_all = ["minimize", "sum_recreation"])]
    min_recreation: bool,
    /// Limit storage to a number, a size (2GB) or a multiple of the least [default: 1.1x]
    #[arg(long, value_name = "V", help_heading = "Goal")]
    storage_budget: Option<Bound>,
    /// Which recreation cost to minimise within the budget [default: sum]
    #[arg(long, value_name = "WHAT", help_heading = "Goal")]
    minimize: Option<Minimize>,
    /// Limit the weighted sum of recreation costs
    #[arg(long, value_name = "V", help_heading = "Goal")]
    sum_recreation: Option<RecreationBound>,
    /// Limit each version's recreation cost; in a repository, also to a time (200ms)
    #[arg(long, value_name = "V", help_heading = "Goal")]
    max_recreation: Option<RecreationBound>,
    /// Allow at most N deltas above a whole version
    #[arg(long, value_name = "N", help_heading = "Goal")]
    max_depth: Option<u32>,
    /// How to search: auto, or one of the paper's algorithms [default: auto]
    #[arg(long, value_name = "NAME", help_heading = "Algorithm", value_parser = algorithms())]
    algorithm: Option<Algorithm>,
    /// For last: keep each version within A times its least recreation cost
    #[arg(long, value_name = "A", help_heading = "Algorithm", value_parser = alpha)]
    alpha: Option<f64>,
    /// For ilp: stop with the best plan so far after this long [default: 60]
    #[arg(long, value_name = "SECONDS", help_heading = "Algorithm", value_parser = seconds)]
    time_limit: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Minimize {
    Sum,
    Max,
}

#[derive(Clone, Copy, PartialEq)]
enum RecreationBound {
    Cost(Bound),
    Seconds(f64),
}

impl GoalArgs {
    /// Reads flags that were saved as one string, such as `--storage-budget 1.5x`.
    pub fn parse_saved(flags: &str) -> Result<Self, String> {
        #[derive(Parser)]
        #[command(no_binary_name = true, disable_help_flag = true)]
        struct Saved {
            #[command(flatten)]
            goal: GoalArgs,
        }
        // A value may hold a space, as in `1.5 GiB`.
        let mut words: Vec<String> = Vec::new();
        for word in flags
            .split_whitespace()
            .map(|word| word.trim_matches(['"', '\'']))
        {
            match words.last_mut() {
                Some(value)
                    if !word.starts_with('-') && value.ends_with(|c: char| c.is_ascii_digit()) =>
                {
                    *value = format!("{value} {word}");
                }
                _ => words.push(word.to_owned()),
            }
        }
        Saved::try_parse_from(words)
            .map(|saved| saved.goal)
            .map_err(|error| {
                let error = error.to_string();
                error
                    .lines()
                    .next()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
                    .to_owned()
            })
    }

    /// Whether any flag states a goal, as opposed to how to search for it.
    pub fn is_given(&self) -> bool {
        Self {
            algorithm: None,
            alpha: None,
            time_limit: None,
            ..self.clone()
        } != Self::default()
    }

    /// Whether a bound is a time, so that the goal depends on the machine's speed.
    pub fn is_timed(&self) -> bool {
        [self.sum_recreation, self.max_recreation]
            .iter()
            .any(|bound| matches!(bound, Some(RecreationBound::Seconds(_))))
    }

    /// The goal. A time becomes a recreation cost by `units_per_second`, which only a repository has.
    pub fn goal(&self, units_per_second: Option<f64>) -> Outcome<Goal> {
        let algorithm = self.algorithm.unwrap_or_default();
        for (given, flag, owner) in [
            (self.alpha.is_some(), "--alpha", Algorithm::Last),
            (self.time_limit.is_some(), "--time-limit", Algorithm::Ilp),
        ] {
            if given && algorithm != owner {
                return Err(Failure::Usage(format!("{flag} needs --algorithm {owner}")));
            }
        }
        if !self.is_given() {
            // These have nothing left to adjust, so the default budget could only make them fail.
            return Ok(match algorithm {
                Algorithm::Mca | Algorithm::Gith => Goal::least(Objective::Storage),
                Algorithm::Last if self.alpha.is_some() => Goal::least(Objective::Storage),
                Algorithm::Spt => Goal::least(Objective::SumRecreation),
                _ => Goal::default(),
            });
        }

        let mut goal = Goal::least(match self.minimize {
            Some(Minimize::Max) => Objective::MaxRecreation,
            Some(Minimize::Sum) => Objective::SumRecreation,
            None if self.min_recreation || self.storage_budget.is_some() => {
                Objective::SumRecreation
            }
            None => Objective::Storage,
        });
        let default_budget = self.minimize.and(Goal::default().storage);
        let cost =
            |bound: Option<RecreationBound>| bound.map(|b| b.cost(units_per_second)).transpose();
        goal.storage = self.storage_budget.or(default_budget);
        goal.sum_recreation = cost(self.sum_recreation)?;
        goal.max_recreation = cost(self.max_recreation)?;
        goal.max_depth = self.max_depth;
        Ok(goal)
    }

    /// The algorithm and its settings, but for GitH's window, which each command sets.
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.algorithm = self.algorithm.unwrap_or_default();
        options.alpha = self.alpha;
        options.time_limit = self.time_limit;
        options
    }
}

impl RecreationBound {
    fn cost(self, units_per_second: Option<f64>) -> Outcome<Bound> {
        match (self, units_per_second) {
            (Self::Cost(bound), _) => Ok(bound),
            (Self::Seconds(seconds), Some(rate)) => Ok(Bound::Absolute((seconds * rate).round() as u128)),
            (Self::Seconds(_), None) => Err(Failure::Usage(
                "a time is a bound only in a repository; for a graph, give a number in its units or a multiple (1.5x)".into(),
            )),
        }
    }
}

impl FromStr for RecreationBound {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const UNITS: [(&str, f64); 7] = [
            ("ns", 1e-9),
            ("us", 1e-6),
            ("µs", 1e-6),
            ("ms", 1e-3),
            ("s", 1.0),
            ("min", 60.0),
            ("h", 3600.0),
        ];
        let lower = text.trim().to_lowercase();
        let time = UNITS.iter().find_map(|(unit, scale)| {
            let number: f64 = lower.strip_suffix(unit)?.trim_end().parse().ok()?;
            (number.is_finite() && number >= 0.0).then_some(Self::Seconds(number * scale))
        });
        match time {
            Some(time) => Ok(time),
            None => text
                .parse()
                .map(Self::Cost)
                .map_err(|error| format!("{error}, nor a time (200ms)")),
        }
    }
}

fn algorithms() -> impl TypedValueParser<Value = Algorithm> {
    PossibleValuesParser::new(Algorithm::ALL.iter().map(|algorithm| algorithm.name())).map(|name| {
        Algorithm::ALL
            .iter()
            .copied()
            .find(|algorithm| algorithm.name() == name)
            .unwrap_or_default()
    })
}

fn alpha(text: &str) -> Result<f64, &'static str> {
    let valid = |alpha: &f64| alpha.is_finite() && *alpha >= 1.0;
    text.parse()
        .ok()
        .filter(valid)
        .ok_or("give a number of at least 1, such as 2")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let limit = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    limit.ok_or("give a number of seconds, such as 30")
}
