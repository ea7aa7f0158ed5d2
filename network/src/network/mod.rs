//! A protocol with its roles and observers.

mod program;
mod trial;

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use natcalc_calculus::value::{Data, ValueError};
use natcalc_calculus::{AnyProgram, Process, Program};

use crate::input::{Document, InputError};
use crate::layout::Layout;
use crate::node::{Casting, Io, Node, Role, Setup};
use crate::observe::{Always, Breach, Eventually, Measure, Observer, Seen, Sketch, Sometimes, agreement};

pub use program::Cast;
pub use trial::Trial;

type MakeObserver<N> = dyn Fn(&N, &Arc<Layout>) -> Box<dyn Observer<<N as Node>::Event>> + Send + Sync;
type Conduct<N> = Arc<dyn Fn(Io<N>, Option<<N as Node>::Stored>) -> Process + Send + Sync>;
pub(crate) type Draw<N> = Box<dyn FnMut(&Seen<'_, <N as Node>::Event>, &mut Sketch) + Send + Sync>;
type Load = fn(&Data) -> Result<AnyProgram, ValueError>;

/// A role without its type.
struct KnownRole<N: Node> {
    is_honest: bool,
    /// Reads its parameters from a scenario.
    read: fn(&mut Setup, &Document) -> Result<ciborium::Value, InputError>,
    make: fn(&ciborium::Value) -> Result<Conduct<N>, String>,
}

impl<N: Node> Clone for KnownRole<N> {
    fn clone(&self) -> Self {
        Self { is_honest: self.is_honest, read: self.read, make: self.make }
    }
}

/// A protocol with its roles, properties and metrics: all that scenarios and seeds can be run on.
///
/// The closures of properties and metrics may keep state. Each run gets a fresh clone of them.
///
/// # Examples
///
/// ```
/// # use natcalc_network::{Network, Node};
/// /// For nodes that report which number they have decided on.
/// fn consensus<N: Node<Event = u64>>() -> Network<N> {
///     Network::<N>::new()
///         .agreement("all decide alike", |seen| Some(((), *seen.event)))
///         .eventually_each("all decide", |_| true)
///         .metric("decided_s", |seen| Some(seen.time.as_secs_f64()))
/// }
/// ```
#[must_use = "a network does nothing until it is run or given to the command line"]
pub struct Network<N: Node> {
    roles: BTreeMap<&'static str, KnownRole<N>>,
    observers: Vec<Arc<MakeObserver<N>>>,
    /// Those of the observers that are metrics, and so can watch one node alone.
    meters: Vec<Arc<MakeObserver<N>>>,
    pub(crate) sketchers: Vec<Arc<dyn Fn() -> Draw<N> + Send + Sync>>,
    predecessor: Option<Load>,
}

impl<N: Node> Default for Network<N> {
    fn default() -> Self {
        Self {
            roles: BTreeMap::new(),
            observers: Vec::new(),
            meters: Vec::new(),
            sketchers: Vec::new(),
            predecessor: None,
        }
    }
}

impl<N: Node> Clone for Network<N> {
    fn clone(&self) -> Self {
        Self {
            roles: self.roles.clone(),
            observers: self.observers.clone(),
            meters: self.meters.clone(),
            sketchers: self.sketchers.clone(),
            predecessor: self.predecessor,
        }
    }
}

impl<N: Node> Network<N> {
    /// A network of `N` that nobody watches.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets scenarios give members the role `R`.
    pub fn role<R: Role<N>>(mut self) -> Self {
        let role = KnownRole {
            is_honest: R::IS_HONEST,
            read: |setup, keys| Casting::parameters_of(&setup.read::<R>(keys, R::NAME)?),
            make: |parameters| {
                let role: R =
                    parameters.deserialized().map_err(|ciborium::value::Error::Custom(cause)| cause)?;
                Ok(Arc::new(move |io, stored| role.boot(io, stored)))
            },
        };
        self.roles.insert(R::NAME, role);
        self
    }

    /// Adds a property that is violated when `check` fails for an event.
    pub fn always(
        self,
        name: &str,
        check: impl FnMut(&Seen<'_, N::Event>) -> Result<(), Breach> + Clone + Send + Sync + 'static,
    ) -> Self {
        self.cloned(Always(name.to_owned(), check))
    }

    /// Adds a property that is violated when two events claim different values for one key. `claim`
    /// gives the key and the value that an event stands for, if it stands for any.
    pub fn agreement<K, V>(
        self,
        name: &str,
        claim: impl Fn(&Seen<'_, N::Event>) -> Option<(K, V)> + Clone + Send + Sync + 'static,
    ) -> Self
    where
        K: Ord + Debug + Clone + Send + Sync + 'static,
        V: PartialEq + Debug + Clone + Send + Sync + 'static,
    {
        self.always(name, agreement(claim))
    }

    /// Adds a property that is violated when the run ends and `goal` has held for no event.
    pub fn eventually(
        self,
        name: &str,
        goal: impl FnMut(&Seen<'_, N::Event>) -> bool + Clone + Send + Sync + 'static,
    ) -> Self {
        self.cloned(Eventually::new(name, false, goal))
    }

    /// The same, but each node must have had such an event since it booted. Those that have a role,
    /// or are down or paused at the end, are excused. If that is all of them, the run gets a warning.
    pub fn eventually_each(
        self,
        name: &str,
        goal: impl FnMut(&Seen<'_, N::Event>) -> bool + Clone + Send + Sync + 'static,
    ) -> Self {
        self.cloned(Eventually::new(name, true, goal))
    }

    /// Adds a situation that some runs should reach, to show that they test what they are meant to.
    /// The results say whether `reached` held for any event. It is never a violation.
    pub fn sometimes(
        self,
        name: &str,
        reached: impl FnMut(&Seen<'_, N::Event>) -> bool + Clone + Send + Sync + 'static,
    ) -> Self {
        self.cloned(Sometimes(name.to_owned(), reached, false))
    }

    /// Adds a metric, whose values are those that `measure` gives for events.
    pub fn metric(
        self,
        name: &str,
        measure: impl FnMut(&Seen<'_, N::Event>) -> Option<f64> + Clone + Send + Sync + 'static,
    ) -> Self {
        let mut this = self.cloned(Measure(name.to_owned(), measure));
        this.meters.extend(this.observers.last().cloned());
        this
    }

    fn cloned(self, observer: impl Observer<N::Event> + Clone + Sync) -> Self {
        self.observer(move |_, _| observer.clone())
    }

    /// Adds an observer, which `make` makes for each run.
    pub fn observer<O: Observer<N::Event>>(
        mut self,
        make: impl Fn(&N, &Arc<Layout>) -> O + Send + Sync + 'static,
    ) -> Self {
        self.observers.push(Arc::new(move |protocol, layout| Box::new(make(protocol, layout))));
        self
    }

    /// Says how a viewer shows the nodes: `draw` is told each event, and may give its node a label and
    /// a colour, or add to a tree of blocks.
    ///
    /// It is called when a trace is viewed, so it costs a run nothing, and serves for old traces too.
    pub fn sketch(
        mut self,
        draw: impl FnMut(&Seen<'_, N::Event>, &mut Sketch) + Clone + Send + Sync + 'static,
    ) -> Self {
        self.sketchers.push(Arc::new(move || Box::new(draw.clone())));
        self
    }

    /// Keeps the traces of `P` readable, a program that had this name and revision before it was a
    /// network. [`load`](Self::load) takes parameters that do not fit the network for those of `P`.
    pub fn succeeding<P: Program>(self) -> Self {
        Self { predecessor: Some(|parameters| parameters.decode::<P>().map(Into::into)), ..self }
    }
}
