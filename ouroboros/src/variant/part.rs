//! Further processes beside a Praos node.

use std::any::Any;
use std::sync::Arc;

use natcalc_calculus::{Process, stop};
use natcalc_network::{InputError, Io, Lanes, Network, Node, Setup};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Ouroboros;
use crate::consensus::{Genesis, Protocol};
use crate::node::Ports;

/// What a part is told of the network while it is configured.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Base {
    /// The parameters and the pools.
    pub genesis: Arc<Genesis>,
    /// For how many slots blocks are forged.
    pub slots: u64,
    /// The size of a header without attachments.
    pub header_bytes: u64,
    /// For each kind of block that holds transactions, how many bytes of them. A part adds its own.
    pub carriers: Vec<u64>,
}

/// The `more` of a variant `praos ∥ more`. The implementing type holds its parameters.
///
/// A tuple of parts is their parallel composition. `examples/checkpoint.rs` has a whole part.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Process, stop};
/// # use natcalc_network::{Io, Node, Scenario};
/// # use natcalc_ouroboros::{Ouroboros, Part, Ports, Praos, Statistics};
/// /// Refuses every block that another node has forged.
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Distrust {}
///
/// impl Part for Distrust {
///     fn boot<N: Node>(&self, _: &Io<N>, ports: &mut Ports) -> Process {
///         ports.add_check(|_chain, verdict| verdict.send(false));
///         stop()
///     }
/// }
///
/// let scenario = Scenario::parse("nodes = 3\nslots = 200")?;
/// let report = Ouroboros::<Praos, Distrust>::network().simulate(&scenario, 0)?;
/// assert_eq!(Statistics::of(&report).unwrap().nodes_on_best_chain, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Part: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {
    /// The part's processes, at the start and after each crash. It plugs into `ports` what it needs.
    fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process;

    /// Opens its lanes and its inbox.
    fn lanes(&self, _lanes: &mut Lanes) {}

    /// Changes the defaults of the scenario, before any of it is read.
    ///
    /// # Errors
    ///
    /// As for [`Setup::default`].
    fn prepare(_setup: &mut Setup) -> Result<(), InputError> {
        Ok(())
    }

    /// Makes its parameters. By default they are keys of the `[protocol]` table.
    ///
    /// # Errors
    ///
    /// As for [`Node::configure`].
    fn configure(setup: &mut Setup, _base: &mut Base) -> Result<Self, InputError> {
        setup.protocol()
    }

    /// Adds its observers and roles to a network of nodes that have it among their parts.
    fn equip<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
        network
    }

    /// The part of type `T`: this one, or one of those that it is made of.
    fn find<T: Part>(&mut self) -> Option<&mut T> {
        (self as &mut dyn Any).downcast_mut()
    }
}

impl Part for () {
    fn boot<N: Node>(&self, _: &Io<N>, _: &mut Ports) -> Process {
        stop()
    }
}

macro_rules! compose {
    ($($part:ident $at:tt),*) => {
        impl<$($part: Part),*> Part for ($($part,)*) {
            fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process {
                stop() $(| self.$at.boot(io, ports))*
            }

            fn lanes(&self, lanes: &mut Lanes) {
                $(self.$at.lanes(lanes);)*
            }

            fn prepare(setup: &mut Setup) -> Result<(), InputError> {
                $($part::prepare(setup)?;)*
                Ok(())
            }

            fn configure(setup: &mut Setup, base: &mut Base) -> Result<Self, InputError> {
                Ok(($($part::configure(setup, base)?,)*))
            }

            fn equip<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
                $(let network = $part::equip(network);)*
                network
            }

            fn find<T: Part>(&mut self) -> Option<&mut T> {
                None $(.or(self.$at.find()))*
            }
        }
    };
}

compose!(A 0, B 1);
compose!(A 0, B 1, C 2);
compose!(A 0, B 1, C 2, D 3);
