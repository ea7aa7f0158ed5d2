//! The numbers of a run, as columns.

use std::collections::BTreeMap;

use serde_json::{Map, Number, Value};

use crate::cli::crew::{Answer, Verdict};

/// 1 for a run whose verdict is not `ok`. It is no column of `runs.csv`, which has the verdict.
pub(super) const FAILED: &str = "failed";

/// A number of `simulate --json`, named by its path there.
pub(super) struct Figure {
    pub(super) name: String,
    path: Vec<String>,
    /// Whether it is a whole number in every run that has it.
    is_count: bool,
    /// Whether two runs differ in it.
    pub(super) varies: bool,
}

impl Figure {
    pub(super) fn failed() -> Self {
        Self { name: FAILED.to_owned(), path: Vec::new(), is_count: true, varies: true }
    }

    pub(super) fn of(&self, answer: &Answer) -> Option<Number> {
        let Some((first, rest)) = self.path.split_first() else {
            return Some(u8::from(answer.verdict != Verdict::Ok).into());
        };
        match rest.iter().try_fold(answer.figures.get(first)?, |value, key| value.get(key)) {
            Some(value) => value.as_number().cloned(),
            // A table such as `rollbacks` leaves out what never happened.
            None => self.is_count.then(|| 0.into()),
        }
    }

    /// Whether it is a metric's mean.
    pub(super) fn is_metric(&self) -> bool {
        matches!(&self.path[..], [first, _, last] if first == "metrics" && last == "mean")
    }

    /// Whether it is one of many of a kind, or about the simulator, and would crowd a page.
    pub(super) fn is_detail(&self) -> bool {
        !self.is_metric()
            && self.path.first().is_some_and(|first| {
                ["metrics", "traffic", "time_s", "transitions"].contains(&first.as_str())
            })
    }
}

/// The figures that runs have had.
#[derive(Default)]
pub(super) struct Survey(BTreeMap<String, Seen>);

#[derive(Default)]
struct Seen {
    runs: usize,
    /// Whether it is a count, its first value, and whether that has changed.
    number: Option<(bool, Number, bool)>,
    inner: Survey,
}

impl Survey {
    pub(super) fn add(&mut self, figures: Map<String, Value>) {
        for (key, value) in figures {
            let seen = self.0.entry(key).or_default();
            seen.runs += 1;
            match value {
                Value::Object(inner) => seen.inner.add(inner),
                Value::Number(number) => {
                    let (is_count, first, varies) = seen.number.get_or_insert((true, number.clone(), false));
                    *is_count &= !number.is_f64();
                    *varies |= *first != number;
                }
                _ => {}
            }
        }
    }

    /// Metrics come first. `taken` are the names of other columns.
    pub(super) fn figures(self, taken: &[&str]) -> Vec<Figure> {
        let mut all = Vec::new();
        self.list(&[], 0, &mut all);
        all.retain(|figure| !taken.contains(&figure.name.as_str()));
        all.sort_by_key(|figure| {
            ["metrics", "traffic"].map(|first| (figure.path[0] == first) == (first == "traffic"))
        });
        all
    }

    /// `in_table` is how many runs have had what is `above`.
    fn list(self, above: &[String], in_table: usize, all: &mut Vec<Figure>) {
        for (key, Seen { runs, number, inner }) in self.0 {
            let path = [above, &[key]].concat();
            let figure = |(is_count, _, varies): (bool, Number, bool)| {
                let varies = varies || is_count && runs < in_table;
                Figure { name: path.join("."), path: path.clone(), is_count, varies }
            };
            all.extend(number.map(figure));
            inner.list(&path, runs, all);
        }
    }
}
