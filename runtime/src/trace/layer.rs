//! Carries batches of events from runs to their recorders, through `tracing`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::Sender;
use parking_lot::RwLock;
use tracing::field::{Field, Visit};
use tracing::{Dispatch, Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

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
    open: RwLock<BTreeMap<u64, Arc<Route>>>,
}

struct Route {
    recorder: Sender<Vec<u8>>,
    /// How many batches have gone this way.
    passed: AtomicU64,
}

impl Route {
    /// Blocks while the recorder is behind, which slows the run down and drops nothing.
    fn pass(&self, batch: Vec<u8>) {
        self.passed.fetch_add(1, Relaxed);
        // A recorder that is gone has panicked, which the end of the run reports.
        drop(self.recorder.send(batch));
    }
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
        if event.metadata().target() != TARGET {
            return;
        }
        let mut fields = Fields::default();
        event.record(&mut fields);
        let route = fields.run.and_then(|run| self.0.open.read().get(&run).cloned());
        // The number keeps a layer that is installed twice from passing a batch twice.
        if let (Some(route), Some(batch)) = (route, fields.batch)
            && fields.number == Some(route.passed.load(Relaxed))
        {
            route.pass(batch);
        }
    }
}

#[derive(Default)]
struct Fields {
    run: Option<u64>,
    number: Option<u64>,
    batch: Option<Vec<u8>>,
}

impl Visit for Fields {
    fn record_u64(&mut self, field: &Field, value: u64) {
        match field.name() {
            "run" => self.run = Some(value),
            "number" => self.number = Some(value),
            _ => {}
        }
    }

    fn record_error(&mut self, _: &Field, value: &(dyn std::error::Error + 'static)) {
        self.batch = value.downcast_ref::<Batch>().map(|batch| batch.0.clone());
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

/// An error is the only field that a layer can downcast. As plain bytes, a batch would be printed
/// in full by every formatting layer.
#[derive(Debug, thiserror::Error)]
#[error("{} bytes", .0.len())]
struct Batch(Vec<u8>);

/// One run's way into a layer. Dropping it tells the recorder that nothing more comes.
pub(super) struct Outlet {
    /// The subscriber that has the layer, the layer, and the run's number in it.
    through: Option<(Dispatch, TraceLayer, u64)>,
    route: Arc<Route>,
}

impl Outlet {
    /// It makes no subscriber of its own: one that is set just once turns tracing's `log` feature
    /// off for the whole OS process.
    pub(super) fn open(recorder: Sender<Vec<u8>>) -> Self {
        let route = Arc::new(Route { recorder, passed: AtomicU64::new(0) });
        let current = tracing::dispatcher::get_default(Dispatch::clone);
        let through = current.downcast_ref::<TraceLayer>().cloned().map(|layer| {
            let run = layer.0.opened.fetch_add(1, Relaxed);
            layer.0.open.write().insert(run, route.clone());
            (current, layer, run)
        });
        Self { through, route }
    }

    pub(super) fn emit(&mut self, batch: Vec<u8>) {
        let (batch, number) = (Batch(batch), self.route.passed.load(Relaxed));
        if let Some((dispatch, _, run)) = &self.through {
            tracing::dispatcher::with_default(dispatch, || {
                tracing::trace!(target: TARGET, run, number, batch = &batch as &dyn std::error::Error);
            });
        }
        if self.route.passed.load(Relaxed) == number {
            // There is no layer, or a filter stopped the event.
            self.route.pass(batch.0);
        }
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        if let Some((_, layer, run)) = &self.through {
            layer.0.open.write().remove(run);
        }
    }
}
