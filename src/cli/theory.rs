//! `step`, `equiv` and `lts`.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use clap::{Args, ValueEnum};
use natcalc_calculus::equivalence::{Bound, Comparison, Decision, Side, Verdict};
use natcalc_calculus::notation::Literal;
use natcalc_calculus::theory::System;

use super::certify;
use super::exit::{Failure, Status, note, print, warn};
use super::progress::{self, Reading};
use super::term::Term;

#[derive(Args)]
pub(super) struct StepArgs {
    /// A .nat file, or a term
    term: String,
    /// Print the proof of each transition
    #[arg(long)]
    derivations: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    setting: Setting,
}

#[derive(Args)]
pub(super) struct EquivArgs {
    /// A .nat or .aut file, or a term
    left: String,
    /// The same
    right: String,
    /// Ignore silent steps
    #[arg(long)]
    weak: bool,
    /// Ask only whether the right simulates the left
    #[arg(long)]
    similar: bool,
    /// If they are equivalent, write the proof to this file, for `certify`
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    setting: Setting,
    /// Follow silent steps from one state through at most N states
    #[arg(long, value_name = "N", default_value_t = Comparison::MAX_SILENT, help_heading = "Bounds")]
    max_silent: usize,
    #[command(flatten, next_help_heading = "Bounds")]
    bounds: Bounds,
}

#[derive(Args)]
pub(super) struct LtsArgs {
    /// A .nat or .aut file, or a term
    term: String,
    /// Merge bisimilar states
    #[arg(long, value_name = "STRENGTH")]
    minimize: Option<Strength>,
    /// Print Graphviz in place of Aldebaran
    #[arg(long)]
    dot: bool,
    #[command(flatten)]
    setting: Setting,
    #[command(flatten, next_help_heading = "Bounds")]
    bounds: Bounds,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Strength {
    Strong,
    Weak,
}

#[derive(Args)]
struct Setting {
    /// Use the basic transition system in place of the proper one
    #[arg(long)]
    basic: bool,
    /// What the environment may send; `chan` is every channel that it knows, and a fresh one
    #[arg(long, value_name = "LIST", default_value = "0,1,chan", allow_hyphen_values = true)]
    values: String,
    /// Let the environment send at most N times [default: no bound]
    #[arg(long, value_name = "N")]
    inputs: Option<u32>,
}

#[derive(Args)]
struct Bounds {
    /// Explore at most N states of a process, and N pairs
    #[arg(long, value_name = "N", default_value_t = Comparison::MAX_STATES)]
    max_states: usize,
    /// Allow at most N different sends and receives in one state
    #[arg(long, value_name = "N", default_value_t = Comparison::MAX_COMPONENTS)]
    max_components: usize,
    /// Stop when the search takes this much memory
    #[arg(long, value_name = "MIB", default_value_t = Comparison::MAX_MEBIBYTES)]
    max_memory: usize,
}

impl Setting {
    fn comparison(&self) -> Result<Comparison, Failure> {
        let values = Literal::parse_list("--values", &self.values).map_err(Failure::bad_input)?;
        if values.is_empty() {
            return Err(Failure::bad_input(
                "--values is empty; `--inputs 0` lets the environment send nothing",
            ));
        }
        let comparison = Comparison::new()
            .system(if self.basic { System::Basic } else { System::Proper })
            .literals(&values);
        Ok(self.inputs.into_iter().fold(comparison, Comparison::inputs))
    }
}

impl Bounds {
    /// Does `work` within these bounds, and shows how far it has got.
    fn searching<R>(&self, comparison: Comparison, work: impl FnOnce(&Comparison) -> R) -> R {
        let seen: Arc<[AtomicUsize; 3]> = Arc::default();
        let written = seen.clone();
        let bounded = comparison
            .max_states(self.max_states)
            .max_components(self.max_components)
            .max_memory(self.max_memory);
        let comparison = bounded.progress(move |progress| {
            written[0].store(progress.states, Relaxed);
            written[1].store(progress.bytes >> 20, Relaxed);
            written[2].fetch_max(progress.failures, Relaxed);
        });
        let read = || Reading {
            share: None,
            text: format!(
                "{} states, {} of {} MiB",
                seen[0].load(Relaxed),
                seen[1].load(Relaxed),
                self.max_memory
            ),
        };
        let result = progress::showing(true, read, || work(&comparison));
        if seen[2].load(Relaxed) > 0 {
            note(
                "note: a process has failed, which counts as 0. If the values do not fit it, give others \
                 with --values; `simulate --input` shows the place",
            );
        }
        result
    }
}

/// What would get a search past `bound`.
fn advice(bound: &Bound) -> &'static str {
    match bound {
        Bound::States(_) => {
            "\n  --inputs N or fewer --values make the search smaller, and --max-states lets it go on"
        }
        Bound::Memory(_) => "\n  --max-memory lets it go on",
        Bound::SilentSteps(_) => "\n  --max-silent lets it go on, if the silent steps have an end",
        Bound::Components(_) => "\n  --max-components lets it go on, if the state has an end",
        Bound::Channels(_) => "\n  --inputs N, or --values without `chan`, makes the search smaller",
        _ => "",
    }
}

fn no_verdict(bound: Bound) -> Failure {
    Failure::new(Status::NoVerdict, format_args!("{bound}{}", advice(&bound)))
}

pub(super) fn step(arguments: &StepArgs) -> Result<Status, Failure> {
    let script = Term::script(&arguments.term)?;
    let found = script.transitions(&arguments.setting.comparison()?).map_err(no_verdict)?;
    let text = fmt::from_fn(|f| {
        if arguments.json {
            return writeln!(f, "{}", serde_json::json!(found));
        }
        found.transitions.iter().try_for_each(|transition| {
            writeln!(f, "{}  →  {}", transition.label, transition.target)?;
            let mut proof = transition.derivation.lines().filter(|_| arguments.derivations);
            proof.try_for_each(|line| writeln!(f, "    {line}"))
        })
    });
    print(text, Status::Fine)?;
    if !found.complete {
        return Err(Failure::new(
            Status::NoVerdict,
            "the term is infinite or very large, so there may be more transitions",
        ));
    }
    if found.transitions.is_empty() {
        note("there are no transitions");
    }
    Ok(Status::Fine)
}

pub(super) fn equiv(arguments: &EquivArgs) -> Result<Status, Failure> {
    let (left, right) = (Term::read(&arguments.left, "left")?, Term::read(&arguments.right, "right")?);
    let comparison = arguments
        .setting
        .comparison()?
        .weak(arguments.weak)
        .similar(arguments.similar)
        .max_silent(arguments.max_silent);
    let question = match (&left, &right) {
        (Term::Lts(_), Term::Lts(_)) => comparison.relation(),
        _ => comparison.to_string(),
    };
    let wanted = arguments.certificate.as_deref();
    let request = wanted.map(|path| certify::Request::new(path, &left, &right)).transpose()?;
    let (decision, saved) = arguments.bounds.searching(comparison, |comparison| {
        let decision = comparison.decide(left, right);
        let saved = request.map(|request| request.answer(comparison, &decision));
        (decision, saved)
    });
    let saved = saved.transpose()?.and_then(|saved| saved.map_err(|lack| warn([&lack])).ok());
    let Decision { verdict, tried, .. } = decision;
    let (word, status, experiment, bound) = match &verdict {
        Verdict::Equivalent => {
            (if arguments.similar { "similar" } else { "equivalent" }, Status::Fine, None, None)
        }
        Verdict::Different(experiment) => ("different", Status::Finding, Some(experiment), None),
        Verdict::Undecided(bound) => ("undecided", Status::NoVerdict, None, Some(bound)),
    };
    if arguments.json {
        let object = serde_json::json!({
            "verdict": word,
            "question": question,
            "values": arguments.setting.values,
            "inputs": arguments.setting.inputs,
            "experiment": experiment.map(ToString::to_string),
            "passed_by": experiment.map(|experiment| if experiment.side() == Side::Left { "left" } else { "right" }),
            "bound": bound.map(ToString::to_string),
            "tried": tried,
            "certificate": saved.and(wanted).map(|path| path.to_string_lossy()),
        });
        return print(format_args!("{object}\n"), status);
    }
    let reason = experiment
        .map(|experiment| format!("{experiment}\n"))
        .or(bound.map(|bound| format!("{bound}{}\n", advice(bound))));
    let tried = String::from_iter(tried.iter().map(|method| format!("tried {method}\n")));
    print(format_args!("{word}: {question}\n{}{tried}", reason.unwrap_or_default()), status)
}

pub(super) fn lts(arguments: &LtsArgs) -> Result<Status, Failure> {
    let term = Term::read(&arguments.term, "term")?;
    let comparison = arguments.setting.comparison()?.weak(arguments.minimize == Some(Strength::Weak));
    let lts = arguments.bounds.searching(comparison, |comparison| {
        let lts = comparison.lts(term)?;
        if arguments.minimize.is_some() { comparison.minimize(&lts) } else { Ok(lts) }
    });
    let lts = lts.map_err(no_verdict)?;
    if arguments.dot { print(lts.dot(), Status::Fine) } else { print(lts.aut(), Status::Fine) }
}
