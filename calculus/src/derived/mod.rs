//! Forms that are defined from the five of the paper, and mean exactly their definitions.

mod clock;
mod first;
mod network;
mod request;
mod stream;
mod with;

pub use clock::Clock;
pub use first::{Branch, first_of};
pub use network::{bridge, broadcast, distributor, duplication, loss};
pub use request::{Request, Service};
pub use stream::{StreamReader, StreamWriter, new_stream};
