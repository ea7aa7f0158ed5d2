//! What users write: topologies and scenarios.

mod error;
mod generate;
mod leios;
mod scenario;
mod text;
mod topology;
mod validate;

pub use error::InputError;
pub use generate::Shape;
pub use scenario::{Adversary, Fault, FaultKind, Monitors, Scenario};
pub use text::{parse_toml, read_text};
pub use topology::{Edge, Topology, TopologyNode};
