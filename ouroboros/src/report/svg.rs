//! Just enough SVG for the report's charts.

use std::fmt::{self, Display};

/// Text as text, in an element or an attribute.
pub(super) fn escape(text: &str) -> impl Display {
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

/// An axis from zero, with round ticks.
pub(super) struct Axis {
    title: &'static str,
    step: f64,
    ticks: u32,
}

impl Axis {
    pub(super) fn new(title: &'static str, largest: f64, smallest_step: f64) -> Self {
        let rough = (largest / 6.0).max(smallest_step);
        let power = libm::exp10(libm::log10(rough).floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|factor| factor * power)
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        Self { title, step, ticks: ((largest / step).ceil() as u32).max(1) }
    }

    fn fraction(&self, value: f64) -> f64 {
        (value / (self.step * f64::from(self.ticks))).min(1.0)
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        (0..=self.ticks).map(|tick| (f64::from(tick) * self.step * 1e6).round() / 1e6)
    }
}

/// A chart with two axes.
pub(super) struct Plot {
    x: Axis,
    y: Axis,
    marks: String,
}

impl Plot {
    pub(super) fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, marks: String::new() }
    }

    fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (LEFT + (RIGHT - LEFT) * self.x.fraction(x), BOTTOM - (BOTTOM - TOP) * self.y.fraction(y))
    }

    pub(super) fn line(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let mut points: Vec<String> =
            points.into_iter().map(|point| self.at(point)).map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        points.dedup();
        self.marks += &format!(r#"<polyline class="{class}" points="{}"/>"#, points.join(" "));
    }

    pub(super) fn finish(self, description: &str) -> String {
        let mut svg = open(WIDTH, HEIGHT, description);
        for value in self.x.values() {
            svg += &format!(
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{value}</text>"#,
                self.at((value, 0.0)).0,
                BOTTOM + 16.0
            );
        }
        for value in self.y.values() {
            let y = self.at((0.0, value)).1;
            svg += &format!(
                r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/><text x="{}" y="{:.1}" text-anchor="end">{value}</text>"#,
                LEFT - 6.0,
                y + 4.0
            );
        }
        svg += &format!(
            r#"<text x="{}" y="{}" text-anchor="middle">{}</text>"#,
            (LEFT + RIGHT) / 2.0,
            HEIGHT - 6.0,
            self.x.title
        );
        svg += &format!(
            r#"<text transform="translate(12 {}) rotate(-90)" text-anchor="middle">{}</text>"#,
            (TOP + BOTTOM) / 2.0,
            self.y.title
        );
        svg + &self.marks + "</svg>"
    }
}

pub(super) fn open(width: f64, height: f64, description: &str) -> String {
    format!(
        r#"<svg viewBox="0 0 {width} {height}" width="{width}" height="{height}" role="img" aria-label="{}">"#,
        escape(description)
    )
}
