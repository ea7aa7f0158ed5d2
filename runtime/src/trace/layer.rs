//! Carries batches of events from runs to their recorders, through `tracing`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::Sender;
use parking_lot::{Mutex, RwLock};
use tracing::field::{Field, Visit};
use tracing::{Dispatch, Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

use super::batch::Batch;

const TARGET: &str = "natcalc::trace";

/// The `tracing` layer that takes the transitions of runs to their recorder threads.
///
/// A run emits an event at level `TRACE` with the target `natcalc::trace` for each batch of
/// transitions. If this layer is part of the subscriber that is current when the run starts, the
/// events go through that subscriber, and its other layers see them too. If not, they go straight
/// to the recorder, and the program's logging is left as it is. A filter can hide the events from
/// other layers, but never from the trace.
///
/// # Examples
///
/// ```
/// use natcalc_runtime::trace::TraceLayer;
/// use tracing_subscriber::layer::SubscriberExt;
///
/// let subscriber = tracing_subscriber::registry().with(TraceLayer::new());
/// tracing::subscriber::set_global_default(subscriber).unwrap();
/// ```
#[derive(Clone, Default)]
pub struct TraceLayer(Arc<Routes>);

#[derive(Default)]
struct Routes {
    opened: AtomicU64,
    open: RwLock<BTreeMap<u64, Sender<Batch>>>,
}

/// Blocks while the recorder is behind, which slows the run down and drops nothing.
fn pass(recorder: &Sender<Batch>, batch: Batch) {
    // A recorder that is gone has panicked, which the end of the run reports.
    drop(recorder.send(batch));
}

impl TraceLayer {
    /// A layer that serves any number of runs.
    pub fn new() -> Self {
        Self::default()
    }
}

impl fmt::Debug for TraceLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TraceLayer")
    }
}

impl<S: Subscriber> Layer<S> for TraceLayer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == TARGET {
            event.record(&mut Fields { routes: &self.0, run: None });
        }
    }
}

struct Fields<'a> {
    routes: &'a Routes,
    run: Option<u64>,
}

impl Visit for Fields<'_> {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.run = self.run.or((field.name() == "run").then_some(value));
    }

    fn record_error(&mut self, _: &Field, value: &(dyn Error + 'static)) {
        let parcel =
            value.downcast_ref::<Parcel>().filter(|parcel| std::ptr::eq(&*parcel.layer.0, self.routes));
        let route = self.run.and_then(|run| self.routes.open.read().get(&run).cloned());
        if let Some((parcel, route)) = parcel.zip(route) {
            parcel.pass(&route);
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

/// A batch as a field of an event. An error is the only one that a layer can downcast.
struct Parcel {
    layer: TraceLayer,
    bytes: usize,
    batch: Mutex<Option<Batch>>,
}

impl Parcel {
    /// Passes the batch on, unless that has been done.
    fn pass(&self, route: &Sender<Batch>) {
        self.batch.lock().take().into_iter().for_each(|batch| pass(route, batch));
    }
}

impl fmt::Display for Parcel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.bytes)
    }
}

impl fmt::Debug for Parcel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for Parcel {}

/// One run's way into a layer. Dropping it tells the recorder that nothing more comes.
pub(super) struct Outlet {
    /// The subscriber that has the layer, the layer, and the run's number in it.
    through: Option<(Dispatch, TraceLayer, u64)>,
    recorder: Sender<Batch>,
    /// How many batches have gone.
    passed: u64,
}

impl Outlet {
    /// It makes no subscriber of its own: one that is set just once turns tracing's `log` feature
    /// off for the whole OS process.
    pub(super) fn open(recorder: Sender<Batch>) -> Self {
        let current = tracing::dispatcher::get_default(Dispatch::clone);
        let through = current.downcast_ref::<TraceLayer>().cloned().map(|layer| {
            let run = layer.0.opened.fetch_add(1, Relaxed);
            layer.0.open.write().insert(run, recorder.clone());
            (current, layer, run)
        });
        Self { through, recorder, passed: 0 }
    }

    pub(super) fn emit(&mut self, batch: Batch) {
        let Some((dispatch, layer, run)) = &self.through else { return pass(&self.recorder, batch) };
        let (number, bytes) = (self.passed, size_of_val(&*batch.notes) + batch.values.bytes.len());
        self.passed += 1;
        let parcel = Parcel { layer: layer.clone(), bytes, batch: Mutex::new(Some(batch)) };
        tracing::dispatcher::with_default(dispatch, || {
            tracing::trace!(target: TARGET, run, number, batch = &parcel as &dyn Error);
        });
        // A filter may have stopped the event.
        parcel.pass(&self.recorder);
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        if let Some((_, layer, run)) = &self.through {
            layer.0.open.write().remove(run);
        }
    }
}
