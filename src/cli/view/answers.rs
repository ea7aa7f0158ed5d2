//! What the page may ask. `page/types.d.ts` has the same questions, and their answers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::axis::Axis;
use super::chart::{Chart, Number};
use super::run::Run;
use super::sieve::{Choice, Sieve};
use super::steps::Way;
use super::timeline::Window;
use super::viewer::Viewer;
use super::why::Subject;
use super::{inspect, map, overview, steps, timeline, why};

#[derive(Deserialize)]
pub(super) struct Asked {
    /// The change that makes the run, or nothing for the recorded one.
    run: String,
    question: Question,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Question {
    Status { search: String },
    Overview {},
    Timeline { choice: Choice, window: Window },
    Locate { axis: Axis, position: f64 },
    Seek { choice: Choice, step: Number, way: Way },
    List { choice: Choice, step: Number, before: u8, after: u8 },
    Moment { step: Number, time: Option<f64> },
    Step { step: Number },
    Replayed { step: Number },
    Disk { step: Number },
    Why { subject: Subject, lines: u16 },
}

fn text(answer: Result<impl Serialize, String>) -> Result<String, String> {
    serde_json::to_string(&answer?).map_err(|error| error.to_string())
}

/// Answers from the chart, off the server's thread.
async fn drawn<T: Serialize>(
    run: Arc<Run>,
    draw: impl FnOnce(&Run, &Chart) -> Result<T, String> + Send + 'static,
) -> Result<String, String> {
    let work = move || text(draw(&run, &run.chart.read()));
    tokio::task::spawn_blocking(work).await.map_err(|error| error.to_string())?
}

/// The same for the steps that pass the filters.
async fn sifted<T: Serialize>(
    run: Arc<Run>,
    choice: Choice,
    draw: impl FnOnce(&Sieve<'_>) -> Result<T, String> + Send + 'static,
) -> Result<String, String> {
    let search = run.search(&choice.search)?;
    drawn(run, move |_, chart| {
        let found = search.as_ref().map(|search| search.found.read());
        draw(&Sieve::new(chart, choice, found.as_ref().map(|found| &found.steps[..])))
    })
    .await
}

/// The answer as JSON, or why there is none.
pub(super) async fn answer(viewer: &Viewer, Asked { run, question }: Asked) -> Result<String, String> {
    let run = viewer.run(&run).await?;
    match question {
        Question::Status { search } => {
            drawn(run, move |run, chart| overview::status(run, chart, &search)).await
        }
        Question::Overview {} => drawn(run, |run, chart| Ok(overview::overview(run, chart))).await,
        Question::Timeline { choice, window } => {
            sifted(run, choice, move |sieve| timeline::picture(sieve, &window)).await
        }
        Question::Locate { axis, position } => {
            drawn(run, move |_, chart| Ok(steps::locate(chart, axis, position))).await
        }
        Question::Seek { choice, step, way } => {
            sifted(run, choice, move |sieve| Ok(steps::seek(sieve, step, way))).await
        }
        Question::List { choice, step, before, after } => {
            sifted(run, choice, move |sieve| steps::list(sieve, step, before.into(), after.into())).await
        }
        Question::Moment { step, time } => {
            drawn(run, move |_, chart| Ok(map::moment(chart, step, time))).await
        }
        Question::Step { step } => drawn(run, move |_, chart| steps::details(chart, step)).await,
        Question::Replayed { step } => text(inspect::replayed(&run, step).await),
        Question::Disk { step } => text(inspect::disk(&run, step).await),
        Question::Why { subject, lines } => text(why::why(&run, subject, lines.into()).await),
    }
}
