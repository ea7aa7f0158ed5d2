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

/// An axis with round ticks.
#[derive(Clone, Debug)]
pub struct Axis {
    title: String,
    step: f64,
    /// Its ticks, as multiples of the step.
    ticks: RangeInclusive<i32>,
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
        }
    }

    fn fraction(&self, value: f64) -> f64 {
        let (first, last) = (f64::from(*self.ticks.start()), f64::from(*self.ticks.end()));
        ((value / self.step - first) / (last - first)).clamp(0.0, 1.0)
    }

    /// Each tick with its text.
    fn values(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-libm::log10(self.step)).ceil().max(0.0) as usize;
        let text = move |value: f64| match self.step {
            _ if value == 0.0 => "0".to_owned(),
            1e-5..1e6 => format!("{value:.decimals$}"),
            _ => format!("{value:.1e}"),
        };
        self.ticks.clone().map(|tick| f64::from(tick) * self.step).map(move |value| (value, text(value)))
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
        self.marks += &format!(r#"<polyline class="{}" points="{}"/>"#, escape(class), points.join(" "));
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
