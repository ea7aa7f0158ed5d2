//! How many steps lie in each cell of a window. This is the one pass over all of them.

use std::ops::Range;

use serde::Serialize;

use super::chart::{Class, Number};
use super::rows::Rows;
use super::sieve::Sieve;

/// The sides of a cell, in pixels.
const CELL: [u32; 2] = [3, 2];
/// So many steps are worth a second thread.
const MANY: Number = 1 << 20;

#[derive(Serialize)]
pub(super) struct Density {
    bands: u32,
    /// A digit for each cell, column by column: 0 for no step, and 1 to 9 for `least` to `most` by their logarithms.
    levels: String,
    least: u32,
    most: u32,
}

impl Density {
    /// With the number of steps. `edge` gives the first step beyond a share of the window's width.
    pub(super) fn of(
        sieve: &Sieve<'_>,
        (rows, shown): (&Rows, &Range<u32>),
        [width, height]: [u32; 2],
        edge: impl Fn(f64) -> Number,
    ) -> (Self, u64) {
        let (chart, count) = (sieve.chart, shown.len() as u64);
        let (columns, bands) = ((width / CELL[0]).max(1), (height / CELL[1]).min(count as u32).max(1));
        // The last cell of each column takes what is not shown.
        let band = |(&class, &passes): (&Class, &bool)| {
            let row = passes.then(|| rows.of_class(class)).flatten().filter(|row| shown.contains(row));
            row.map_or(bands.into(), |row| u64::from(row - shown.start) * u64::from(bands) / count) as u16
        };
        let band_of = Vec::from_iter(chart.classes.iter().zip(&sieve.classes).map(band));
        let edges = Vec::from_iter((0..=columns).map(|column| edge(f64::from(column) / f64::from(columns))));
        let tally = |edges: &[Number]| {
            let mut cells = vec![0_u32; (edges.len() - 1) * (bands as usize + 1)];
            for (&[start, end], cells) in edges.array_windows().zip(cells.chunks_mut(bands as usize + 1)) {
                let steps = sieve.candidates(start..end);
                steps.for_each(|step| cells[usize::from(band_of[chart.steps[step as usize] as usize])] += 1);
            }
            cells
        };
        let (middle, is_long) = (edges.len() / 2, edges[edges.len() - 1].saturating_sub(edges[0]) > MANY);
        let cells = std::thread::scope(|scope| {
            let second =
                is_long.then(|| std::thread::Builder::new().spawn_scoped(scope, || tally(&edges[middle..])));
            match second.and_then(Result::ok) {
                Some(second) => [tally(&edges[..=middle]), second.join().unwrap_or_default()].concat(),
                None => tally(&edges),
            }
        });

        let cells = || cells.chunks(bands as usize + 1).flat_map(|column| &column[..bands as usize]).copied();
        let used = || cells().filter(|&count| count > 0);
        let (least, most) = (used().min().unwrap_or(1), used().max().unwrap_or(1));
        let scale = 8.0 / (most as f32 / least as f32).max(2.0).ln();
        let level = |count: u32| match count {
            0 => 0,
            _ => 1 + ((count as f32 / least as f32).ln() * scale).round() as u8,
        };
        let levels = cells().map(|count| char::from(b'0' + level(count))).collect();
        (Self { bands, levels, least, most }, cells().map(u64::from).sum())
    }
}
