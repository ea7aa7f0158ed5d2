//! What a window of the time line shows: single steps and messages if they are few, and else their density.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use natcalc_network::FaultKind;
use serde::{Deserialize, Serialize};

use super::axis::Axis;
use super::chart::{Kind, Number};
use super::density::Density;
use super::messages::Message;
use super::rows::{Name, Rows};
use super::sieve::Sieve;
use super::steps::{caption, place_of};
use super::tracks::TrackId;

/// How many steps, marks among dense steps, messages and captions a picture has at most.
const STEPS: usize = 2500;
const MARKS: usize = 600;
const ARROWS: usize = 700;
const CAPTIONS: usize = 40;
/// Captions are read from the trace, which takes too long for a longer stretch.
const READ: usize = 100_000;
/// In pixels: the height of a name, and of a picture at most.
const LINE: u32 = 12;
const LARGEST: u32 = 8192;

#[derive(Deserialize)]
pub(super) struct Window {
    axis: Axis,
    /// The positions at its edges.
    span: [f64; 2],
    /// By default all.
    rows: Option<[u32; 2]>,
    size: [u32; 2],
    toggled: Vec<String>,
    step: Number,
    /// The steps of a story.
    lit: Vec<Number>,
}

#[derive(Serialize)]
pub(super) struct Picture {
    span: [f64; 2],
    /// The same window on the other axis.
    converted: [f64; 2],
    rows: [u32; 2],
    all: u32,
    names: Vec<Name>,
    unknown: Vec<String>,
    narrowed: bool,
    /// How many steps in the window pass the filters.
    count: u64,
    density: Option<Density>,
    marks: Vec<Mark>,
    arrows: Vec<Arrow>,
    /// Whether there are too many messages to draw.
    crowded: bool,
    bands: Vec<Band>,
    flags: Vec<Flag>,
    cursor: Option<Mark>,
}

#[derive(Serialize)]
struct Mark {
    step: Number,
    kind: Kind,
    x: f64,
    row: Option<u32>,
    /// The row of a communication's sender.
    from: Option<u32>,
    lit: bool,
    text: Option<String>,
}

#[derive(Serialize)]
struct Arrow {
    steps: [Number; 2],
    x: [f64; 2],
    rows: [Option<u32>; 2],
    lost: bool,
    lit: bool,
}

#[derive(Serialize)]
struct Band {
    from: f64,
    until: Option<f64>,
    rows: Vec<[u32; 2]>,
    kind: FaultKind,
    text: String,
}

#[derive(Serialize)]
struct Flag {
    step: Number,
    x: f64,
    row: Option<u32>,
    text: String,
}

struct Painter<'a> {
    sieve: &'a Sieve<'a>,
    axis: Axis,
    rows: Rows,
    shown: Range<u32>,
    steps: Range<Number>,
    lit: BTreeSet<Number>,
}

pub(super) fn picture(sieve: &Sieve<'_>, window: &Window) -> Result<Picture, String> {
    let (chart, axis, instants) = (sieve.chart, window.axis, &sieve.chart.instants);
    let span = Some(window.span).filter(|[from, to]| from < to).ok_or("the window is empty")?;
    let [first, beyond] = span.map(|position| instants.first_beyond(axis, position));
    let rows = Rows::new(sieve, &window.toggled, &window.lit);
    let [top, bottom] =
        window.rows.filter(|&[top, bottom]| top < bottom.min(rows.count())).unwrap_or([0, u32::MAX]);
    let (shown, lit) = (top..bottom.min(rows.count()), window.lit.iter().copied().collect());
    let painter = Painter { sieve, axis, rows, shown: shown.clone(), steps: first..beyond, lit };

    let [width, height] = window.size.map(|side| side.min(LARGEST));
    let edges = |share: f64| instants.first_beyond(axis, span[0] + (span[1] - span[0]) * share);
    let (density, count) = Density::of(sieve, (&painter.rows, &shown), [width, height], edges);
    let is_dense = count > STEPS as u64;
    let (arrows, crowded) = painter.arrows(window.step);
    let other = if matches!(axis, Axis::Time) { Axis::Steps } else { Axis::Time };
    Ok(Picture {
        converted: [first - 1, beyond.min(chart.last())].map(|step| instants.position(other, step)),
        rows: [shown.start, shown.end],
        all: painter.rows.count(),
        names: painter.rows.names(sieve, shown, height / LINE),
        narrowed: painter.rows.is_narrowed,
        unknown: sieve.unknown.clone(),
        density: is_dense.then_some(density),
        marks: painter.marks(is_dense)?,
        bands: painter.bands(span),
        flags: painter.flags(),
        cursor: painter.mark(window.step),
        span,
        count,
        arrows,
        crowded,
    })
}

impl Painter<'_> {
    fn x(&self, step: Number) -> f64 {
        self.sieve.chart.instants.position(self.axis, step)
    }

    fn row(&self, step: Number) -> Option<u32> {
        self.rows.of_class(self.sieve.chart.class(step.into())?)
    }

    fn is_in_view(&self, step: &Number) -> bool {
        self.row(*step).is_some_and(|row| self.shown.contains(&row))
    }

    fn mark(&self, step: Number) -> Option<Mark> {
        let class = self.sieve.chart.class(step.into())?;
        let from = self.rows.of(class.peer).filter(|_| class.kind == Kind::Tau);
        let (x, row, lit) = (self.x(step), self.rows.of_class(class), self.lit.contains(&step));
        Some(Mark { step, kind: class.kind, x, row, from, lit, text: None })
    }

    /// The events, crashes and boots among dense steps, or as many of those kinds as are few enough.
    fn landmarks(&self) -> BTreeSet<Number> {
        let chart = self.sieve.chart;
        let few = |all: &[Number]| {
            let all = all[all.partition_point(|&step| step < self.steps.start)..].iter().copied();
            let all = all.take_while(|&step| step < self.steps.end).filter(|&step| self.sieve.passes(step));
            Some(Vec::from_iter(all.filter(|step| self.is_in_view(step)).take(MARKS + 1)))
                .filter(|it| it.len() <= MARKS)
        };
        [&chart.events, &chart.lives].into_iter().filter_map(|all| few(all)).flatten().collect()
    }

    fn marks(&self, is_dense: bool) -> Result<Vec<Mark>, String> {
        let (chart, all) = (self.sieve.chart, self.sieve.steps(self.steps.clone()));
        let mut steps =
            if is_dense { self.landmarks() } else { all.filter(|it| self.is_in_view(it)).collect() };
        steps.extend(self.lit.range(self.steps.clone()).filter(|&&step| self.sieve.passes(step)));
        let mut marks = Vec::from_iter(steps.into_iter().filter_map(|step| self.mark(step)));

        // Captions go to the widest of these choices that leaves the picture readable.
        let choices: [fn(Kind) -> bool; 3] = [
            |kind| kind != Kind::Arrival,
            |kind| matches!(kind, Kind::Send | Kind::Event),
            |kind| kind == Kind::Event,
        ];
        let told = || marks.iter().filter(|mark| mark.lit || self.lit.is_empty());
        let chosen = choices
            .map(|fits| Vec::from_iter(told().filter(|it| fits(it.kind)).map(|it| u64::from(it.step))));
        let wanted = chosen.into_iter().find(|steps| steps.len() <= CAPTIONS && self.steps.len() <= READ);
        let read = chart.index.steps(wanted.unwrap_or_default()).map_err(|error| error.to_string())?;
        let mut texts = BTreeMap::from_iter(read.iter().map(|step| (step.number, caption(chart, step))));
        marks.iter_mut().for_each(|mark| mark.text = texts.remove(&mark.step.into()));
        Ok(marks)
    }

    /// With whether there are too many. Those of a story and of the `cursor` are there in any case.
    fn arrows(&self, cursor: Number) -> (Vec<Arrow>, bool) {
        let messages = &self.sieve.chart.messages;
        let rows = |message: &Message| [self.row(message.send), self.rows.of(message.to)];
        let is_seen = |message: &Message| rows(message).iter().flatten().any(|row| self.shown.contains(row));
        let all = messages.during(self.steps.start..=self.steps.end - 1);
        let mut all =
            BTreeSet::from_iter(all.filter(|it| self.sieve.carries(it)).filter(is_seen).take(ARROWS + 1));
        let is_crowded = all.len() > ARROWS;
        if is_crowded {
            all.clear();
        }
        let is_lit = |it: &Message| self.lit.contains(&it.send) && (it.is_lost || self.lit.contains(&it.end));
        let is_send =
            |step: &&Number| self.sieve.chart.class((**step).into()).is_some_and(|it| it.kind == Kind::Send);
        all.extend(self.lit.iter().filter(is_send).flat_map(|&step| messages.of(step)).filter(is_lit));
        all.extend(messages.of(cursor).take(ARROWS));
        let arrow = |message: Message| Arrow {
            steps: [message.send, message.end],
            x: [self.x(message.send), self.x(message.end)],
            rows: rows(&message),
            lost: message.is_lost,
            lit: is_lit(&message),
        };
        (all.into_iter().map(arrow).collect(), is_crowded)
    }

    fn bands(&self, [left, right]: [f64; 2]) -> Vec<Band> {
        let chart = self.sieve.chart;
        let at = |time: Duration| chart.instants.position_of_time(self.axis, time.as_nanos() as u64);
        let faults = chart.survey.iter().flat_map(|survey| survey.layout().faults());
        // The steps tell of crashes, even in a trace without its scenario.
        let faults = (1..).zip(faults).filter(|(_, fault)| fault.kind != FaultKind::Crash);
        let faults = faults.map(|(number, fault)| Band {
            from: at(fault.from),
            until: fault.until.map(at),
            rows: self.rows.stretches(self.sieve, fault.nodes.iter().map(|&node| node as TrackId)),
            kind: fault.kind,
            text: format!("fault {number}: {fault}"),
        });
        let outages = chart.outages.iter().map(|outage| Band {
            from: self.x(outage.from),
            until: outage.until.map(|step| self.x(step)),
            rows: self.rows.stretches(self.sieve, [outage.group]),
            kind: FaultKind::Crash,
            text: format!("{} is down", chart.tracks.name(outage.group)),
        });
        let is_seen = |band: &Band| band.from <= right && band.until.is_none_or(|until| left <= until);
        faults.chain(outages).filter(is_seen).collect()
    }

    fn flags(&self) -> Vec<Flag> {
        let chart = self.sieve.chart;
        let violations = chart.survey.iter().flat_map(|survey| survey.violations());
        let flags = violations.filter_map(|witnessed| {
            let step = place_of(chart, witnessed)?;
            Some(Flag {
                step,
                x: self.x(step),
                row: self.row(step),
                text: witnessed.violation.property.clone(),
            })
        });
        flags.collect()
    }
}
