//! What users write: topologies and scenarios.

mod document;
mod error;
mod fault;
mod generate;
mod item;
mod leios;
mod number;
mod reader;
mod scenario;
mod spelling;
mod text;
mod time;
mod topology;
mod writer;
mod yaml;

pub use document::Document;
pub use error::InputError;
pub use fault::FaultKind;
pub(crate) use fault::{Direction, Fault, Timed, healed, outlasted};
pub use generate::Shape;
pub(crate) use reader::Unknown;
pub(crate) use scenario::Keys;
pub use scenario::{Scenario, switch};
pub use spelling::same_key;
pub(crate) use spelling::suggestion;
pub use text::read_text;
pub(crate) use time::{DAY_MS, Time, spelt};
pub use time::{milliseconds, parse_duration};
pub use topology::{Edge, NodeId, Topology, TopologyNode};
