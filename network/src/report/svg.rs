//! Just enough SVG for the report's charts.

use std::fmt::{self, Display};
use std::ops::{Range, RangeInclusive};

/// Text as text, in an element or an attribute.
pub fn escape(text: &str) -> impl Display {
    fmt::from_fn(move |f| {
        natcalc_calculus::value::plain(text).chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => write!(f, "{c}"),
        })
    })
}

pub(super) const WIDTH: f64 = 520.0;
pub(super) const HEIGHT: f64 = 280.0;
const LEFT: f64 = 52.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = HEIGHT - 42.0;

/// The classes for the series of one [`Plot`]. Each has a colour and a shape of its own.
pub const SERIES: [&str; 6] = ["s1", "s2", "s3", "s4", "s5", "s6"];
/// The shape of each, as a sign and as a path from its centre.
const SHAPES: [(char, &str); 6] = [
    ('●', "m-3.6 0a3.6 3.6 0 1 0 7.2 0a3.6 3.6 0 1 0-7.2 0"),
    ('■', "m-3.2-3.2h6.4v6.4h-6.4z"),
    ('▲', "m0-4.5 4.2 7.5h-8.4z"),
    ('◆', "m0-4.5 4.5 4.5-4.5 4.5-4.5-4.5z"),
    ('▼', "m0 4.5 4.2-7.5h-8.4z"),
    ('✚', "m-1.3-4.3h2.6v3h3v2.6h-3v3h-2.6v-3h-3v-2.6h3z"),
];
const ASIDE: [f64; 6] = [0.0, 3.0, -3.0, 6.0, -6.0, 9.0];
/// How many letters fit along the horizontal axis.
const LETTERS: usize = 72;

pub(super) fn shape(class: &str) -> (char, &'static str) {
    SHAPES[SERIES.iter().position(|&known| known == class).unwrap_or(0)]
}

/// An axis with round ticks, or with words.
#[derive(Clone, Debug)]
pub struct Axis {
    title: String,
    step: f64,
    /// Its ticks, as multiples of the step.
    ticks: RangeInclusive<i32>,
    words: Option<Vec<String>>,
}

impl Axis {
    /// One that covers zero and `range`, with ticks at least `smallest_step` apart.
    pub fn new(title: &str, range: Range<f64>, smallest_step: f64) -> Self {
        let (least, most) = (range.start.min(0.0), range.end.max(0.0));
        let rough = if least < most { most / 6.0 - least / 6.0 } else { 1.0 }.max(smallest_step);
        let power = libm::exp10(libm::log10(rough).floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|factor| factor * power)
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        let first = (least / step).floor() as i32;
        Self {
            title: escape(title).to_string(),
            step,
            ticks: first..=((most / step).ceil() as i32).max(first + 1),
            words: None,
        }
    }

    /// One that has `words` at 0, 1, 2 and so on. Where they would overlap, they are cut or thinned out.
    pub fn of_words(title: &str, words: &[impl AsRef<str>]) -> Self {
        let longest = words.iter().map(|word| word.as_ref().chars().count()).max().unwrap_or(0);
        let room = (LETTERS / words.len().max(1)).saturating_sub(1).max(longest.min(9));
        let every = (words.len() * (room + 1)).div_ceil(LETTERS).max(1);
        let shown = |(at, word): (usize, &str)| match word.chars().count() {
            _ if at % every != 0 => String::new(),
            // Paths and lists differ more often at their ends.
            length if length > room => {
                ['…'].into_iter().chain(word.chars().skip(length + 1 - room)).collect()
            }
            _ => word.to_owned(),
        };
        let words = Vec::from_iter(words.iter().map(AsRef::as_ref).enumerate().map(shown));
        // Half a step of room at each end.
        let ticks = -1..=2 * words.len().max(1) as i32 - 1;
        Self { title: escape(title).to_string(), step: 0.5, ticks, words: Some(words) }
    }

    fn fraction(&self, value: f64) -> f64 {
        let (first, last) = (f64::from(*self.ticks.start()), f64::from(*self.ticks.end()));
        ((value / self.step - first) / (last - first)).clamp(0.0, 1.0)
    }

    /// Each tick with its text.
    fn values(&self) -> Vec<(f64, String)> {
        if let Some(words) = &self.words {
            return (0..).map(f64::from).zip(words.iter().map(|word| escape(word).to_string())).collect();
        }
        let decimals = (-libm::log10(self.step)).ceil().max(0.0) as usize;
        let text = move |value: f64| match self.step {
            _ if value == 0.0 => "0".to_owned(),
            // Longer texts would run into the title.
            5e3..5e5 => format!("{}k", value / 1e3),
            5e5..5e8 => format!("{}M", value / 1e6),
            1e-4..5e3 => format!("{value:.decimals$}"),
            _ => format!("{value:.1e}"),
        };
        self.ticks.clone().map(|tick| f64::from(tick) * self.step).map(|value| (value, text(value))).collect()
    }
}

/// A chart with two axes.
#[derive(Clone, Debug)]
pub struct Plot {
    x: Axis,
    y: Axis,
    marks: String,
}

impl Plot {
    /// An empty one.
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, marks: String::new() }
    }

    fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (LEFT + (RIGHT - LEFT) * self.x.fraction(x), BOTTOM - (BOTTOM - TOP) * self.y.fraction(y))
    }

    /// Adds a line in the style of one of the [page's classes](super::Section).
    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let mut points: Vec<String> =
            points.into_iter().map(|point| self.at(point)).map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        points.dedup();
        if !points.is_empty() {
            self.marks += &format!(r#"<polyline class="{}" points="{}"/>"#, escape(class), points.join(" "));
        }
    }

    /// Adds a mark of one of the [`SERIES`], with a bar over `interval`. `title` shows under the pointer.
    pub fn mark(&mut self, class: &str, point: (f64, f64), interval: Option<Range<f64>>, title: &str) {
        let ((x, y), (_, outline)) = (self.at(point), shape(class));
        // A little aside, so that equal marks do not hide each other.
        let x = x + SERIES.iter().position(|&known| known == class).map_or(0.0, |at| ASIDE[at]);
        let bar = |Range { start, end }| {
            let [low, high] = [start, end].map(|end| self.at((point.0, end)).1);
            format!(r#"<path class="bar" d="M{x:.1} {low:.1}m-3 0h6m-3 0V{high:.1}m-3 0h6"/>"#)
        };
        let (class, title, bar) = (escape(class), escape(title), interval.map(bar).unwrap_or_default());
        self.marks += &format!(
            r#"<g class="mark {class}"><title>{title}</title>{bar}<path d="M{x:.1} {y:.1}{outline}"/></g>"#
        );
    }

    /// The chart as SVG. `description` stands in for it where it cannot be seen.
    pub fn finish(self, description: &str) -> String {
        let mut axes = String::new();
        for (value, text) in self.x.values() {
            axes += &format!(
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{text}</text>"#,
                self.at((value, 0.0)).0,
                BOTTOM + 16.0
            );
        }
        for (value, text) in self.y.values() {
            let y = self.at((0.0, value)).1;
            axes += &format!(
                r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/><text x="{}" y="{:.1}" text-anchor="end">{text}</text>"#,
                LEFT - 6.0,
                y + 4.0
            );
        }
        axes += &format!(
            r#"<text x="{}" y="{}" text-anchor="middle">{}</text>"#,
            (LEFT + RIGHT) / 2.0,
            HEIGHT - 6.0,
            self.x.title
        );
        axes += &format!(
            r#"<text transform="translate(12 {}) rotate(-90)" text-anchor="middle">{}</text>"#,
            (TOP + BOTTOM) / 2.0,
            self.y.title
        );
        svg([WIDTH, HEIGHT], description, &(axes + &self.marks))
    }
}

/// An SVG element of this width and height around `contents`.
pub fn svg([width, height]: [f64; 2], description: &str, contents: &str) -> String {
    let size = format!(r#"viewBox="0 0 {width} {height}" width="{width}" height="{height}""#);
    format!(r#"<svg {size} role="img" aria-label="{}">{contents}</svg>"#, escape(description))
}
