//! `report.html`: each figure against what was varied.

use std::collections::BTreeMap;

use natcalc_network::report::{Axis, Plot, SERIES, Section, escape, legend, page};

use super::figures::{FAILED, Figure};
use super::grid::Grid;
use super::tables::{Estimate, Overview, SUMMARY, binary_name};
use super::values::unquoted;

/// The most charts of one figure.
const PANELS: usize = 4;
/// Values that span more than this factor would crowd at one end, and are spaced evenly instead.
const WIDEST: f64 = 100.0;

/// The number at the start of a value, and its unit.
fn quantity(value: &str) -> Option<(f64, &str)> {
    let (number, unit) = value.split_at(value.trim_end_matches(char::is_alphabetic).len());
    Some((number.parse().ok().filter(|it: &f64| it.is_finite())?, unit))
}

/// The numbers of `values`, and the unit that all have.
fn quantities(values: &[String]) -> Option<(Vec<f64>, &str)> {
    let unit = quantity(values.first()?)?.1;
    let numbers = values.iter().map(|value| quantity(value).filter(|it| it.1 == unit).map(|it| it.0));
    Some((numbers.collect::<Option<_>>()?, unit))
}

/// To two digits of the interval, or else to four of the mean.
pub(super) fn spelt((mean, interval): &Estimate) -> String {
    let half = interval.as_ref().map(|interval| interval.end - mean);
    // Runs that are all alike leave an interval of rounding errors.
    let size = half.filter(|&half| half > 1e-12 * mean.abs()).map_or(mean.abs(), |half| 100.0 * half);
    let places = if size > 0.0 { (3.0 - size.log10().floor()).clamp(0.0, 12.0) as usize } else { 0 };
    format!("{mean:.places$}{}", half.map(|half| format!(" ± {half:.places$}")).unwrap_or_default())
}

/// The estimates that the page shows.
pub(super) struct Charts<'a> {
    grid: &'a Grid,
    overview: &'a Overview,
    /// The key along the horizontal axis: the first that has numbers. The others make the series.
    across: usize,
    /// The figures to draw, in order.
    pub(super) shown: Vec<usize>,
    /// By figure, series and place along the axis, each with its point.
    estimates: BTreeMap<(usize, usize, usize), (usize, Estimate)>,
}

impl<'a> Charts<'a> {
    /// Also gives a warning for each of `wanted` that no run has.
    pub(super) fn new(grid: &'a Grid, overview: &'a Overview, wanted: &[String]) -> (Self, Vec<String>) {
        let (figures, mut warnings) = (&overview.figures, Vec::new());
        let find = |name: &String| {
            let at = [name.clone(), format!("metrics.{name}.mean")]
                .map(|name| figures.iter().position(|it| it.name == name));
            let complaint =
                || format!("no run has a figure `{name}` to plot; {SUMMARY} lists those that there are");
            at[0].or(at[1]).or_else(|| (warnings.push(complaint()), None).1)
        };
        let mut shown = Vec::from_iter(wanted.iter().filter_map(find));
        if shown.is_empty() {
            let is_shown = |it: &Figure| match it.name.as_str() {
                FAILED => !overview.failures.is_empty(),
                _ => it.is_metric() || it.varies && !it.is_detail(),
            };
            shown.extend((0..figures.len()).filter(|&at| is_shown(&figures[at])));
        }
        let has_curve = |values: &[String]| values.len() > 1 && quantities(values).is_some();
        let across = grid.varied.iter().position(|varied| has_curve(&varied.values));
        let across = across.or(grid.varied.iter().position(|varied| varied.values.len() > 1)).unwrap_or(0);
        (Self { grid, overview, across, shown, estimates: BTreeMap::new() }, warnings)
    }

    /// The series of a point, and its place along the axis.
    fn position(&self, point: usize) -> (usize, usize) {
        let places = self.grid.places(point);
        let others = places.iter().zip(&self.grid.varied).enumerate().filter(|&(key, _)| key != self.across);
        let series = others.fold(0, |series, (_, (place, varied))| series * varied.values.len() + place);
        (series, places.get(self.across).copied().unwrap_or(0))
    }

    pub(super) fn keep(&mut self, point: usize, figure: usize, estimate: Estimate) {
        if self.shown.contains(&figure)
            && let (series, place) = self.position(point)
            && series < PANELS * SERIES.len()
        {
            self.estimates.insert((figure, series, place), (point, estimate));
        }
    }

    pub(super) fn estimate(&self, point: usize, figure: usize) -> Option<&Estimate> {
        let (series, place) = self.position(point);
        self.estimates.get(&(figure, series, place)).map(|(_, estimate)| estimate)
    }

    /// The horizontal axis, where each value is on it, and whether lines between them mean something.
    fn axis(&self) -> (Axis, Vec<f64>, bool) {
        let Some(varied) = self.grid.varied.get(self.across) else {
            return (Axis::of_words("", &["all seeds"]), vec![0.0], false);
        };
        let numbers = quantities(&varied.values);
        if let Some((numbers, unit)) = &numbers {
            let (least, most) = extent(numbers.iter().copied());
            if least <= 0.0 || most < WIDEST * least || numbers.len() > 12 {
                let title =
                    if unit.is_empty() { varied.name.clone() } else { format!("{} ({unit})", varied.name) };
                let step = if numbers.iter().all(|number| number.fract() == 0.0) { 1.0 } else { 1e-12 };
                return (Axis::new(&title, least..most, step), numbers.clone(), true);
            }
        }
        let words = Vec::from_iter(varied.values.iter().map(|value| unquoted(value)));
        let is_ordered = numbers.is_some_and(|(numbers, _)| numbers.is_sorted());
        (Axis::of_words(&varied.name, &words), (0..words.len()).map(|at| at as f64).collect(), is_ordered)
    }

    fn chart(&self, figure: usize, panel: usize) -> Option<Section> {
        let of = |series: std::ops::Range<usize>| {
            self.estimates.range((figure, series.start, 0)..(figure, series.end, 0))
        };
        let first = panel * SERIES.len();
        of(first..first + SERIES.len()).next()?;
        // The charts of one figure share their scale.
        let ends = of(0..usize::MAX)
            .flat_map(|(_, (_, (mean, it)))| it.iter().flat_map(|it| [it.start, it.end]).chain([*mean]));
        let ((least, most), name) = (extent(ends), &self.overview.figures[figure].name);
        let is_signed = of(0..usize::MAX).any(|(_, (_, (mean, _)))| *mean < 0.0);
        let (axis, positions, is_joined) = self.axis();
        let mut plot = Plot::new(axis, Axis::new(name, if is_signed { least } else { 0.0 }..most, 1e-12));
        let mut caption = String::new();
        for (class, series) in SERIES.into_iter().zip(first..) {
            let mut marks =
                Vec::from_iter(of(series..series + 1).map(|(&(.., place), it)| (positions[place], it)));
            marks.sort_by(|a, b| a.0.total_cmp(&b.0));
            if is_joined {
                plot.line(&format!("series {class}"), marks.iter().map(|&(x, (_, (mean, _)))| (x, *mean)));
            }
            for &(x, (point, estimate)) in &marks {
                let title = format!("{}: {}", self.grid.label(&self.grid.values(*point)), spelt(estimate));
                plot.mark(class, (x, estimate.0), estimate.1.clone(), title.trim_start_matches(": "));
            }
            if let Some(&(_, &(point, _))) = marks.first().filter(|_| self.grid.varied.len() > 1) {
                let others = self.grid.varied.iter().zip(self.grid.values(point)).enumerate();
                let others = others.filter(|&(key, _)| key != self.across);
                let others =
                    others.map(|(_, (varied, value))| format!("{}={}", varied.name, unquoted(value)));
                caption += &legend(class, &Vec::from_iter(others).join(", "));
            }
        }
        Some(Section::new(name, caption, plot.finish(&format!("{name} against what was varied"))))
    }

    /// `tally` says how many runs there are.
    pub(super) fn html(&self, tally: &str, warnings: &[String]) -> String {
        let (grid, row) = (self.grid, |class: &str, heading: &str, html: String| {
            format!("<tr class=\"{class}\"><th>{}</th><td>{html}</td></tr>", escape(heading))
        });
        let text = |heading: &str, text: &str| row(heading, heading, escape(text).to_string());
        let mut rows =
            text("runs", &format!("{tally}; seeds {} to {}", grid.seeds.start(), grid.seeds.end()));
        for varied in &grid.varied {
            let values =
                Vec::from_iter(varied.values.iter().take(30).map(|value| unquoted(value))).join(", ");
            rows += &text(
                "varied",
                &format!("{}: {values}{}", varied.name, if varied.values.len() > 30 { ", …" } else { "" }),
            );
        }
        let fixed = Vec::from_iter(grid.fixed.iter().flat_map(super::flags::words)).join(" ");
        rows.extend((!fixed.is_empty()).then(|| text("fixed", &fixed)));
        let series = grid.points() / grid.varied.get(self.across).map_or(1, |varied| varied.values.len());
        let most = PANELS * SERIES.len();
        let cut =
            (series > most).then(|| format!("only {most} of {series} series are drawn; {SUMMARY} has all"));
        rows.extend(warnings.iter().chain(&cut).map(|warning| text("warning", warning)));
        let caption = "A mark is a mean over seeds, and its bar the 95% confidence interval. Point at one for its numbers.";
        let study = Section::new("Study", caption, format!("<table>{rows}</table>")).wide();

        let failures = String::from_iter(self.overview.failures.iter().map(|run| {
            let command = grid.command(&binary_name(), run.point, run.seed);
            row(
                "",
                &run.verdict.word(),
                format!("{}<br><code>{}</code>", escape(&run.problem), escape(&command)),
            )
        }));
        let caption =
            format!("The first {}, each with the command that repeats it.", self.overview.failures.len());
        let failures = (!failures.is_empty())
            .then(|| Section::new("Failed runs", caption, format!("<table>{failures}</table>")).wide());
        let charts = self
            .shown
            .iter()
            .flat_map(|&figure| (0..PANELS).filter_map(move |panel| self.chart(figure, panel)));
        let programs =
            grid.varied.iter().find(|it| it.name == super::grid::PROGRAM).map(|it| it.values.join(" and "));
        page(
            &format!("A study of {}", programs.as_ref().unwrap_or(&grid.program)),
            [study].into_iter().chain(charts).chain(failures),
        )
    }
}

fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let finite = values.filter(|value| value.is_finite()).map(|value| (value, value));
    finite.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}
