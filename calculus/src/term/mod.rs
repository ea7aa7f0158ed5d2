//! The inside of a [`Process`](crate::Process).
//!
//! This is all that the runtime and the reference semantics share.

mod body;
mod communication;
pub(crate) mod definition;
mod label;
mod message;
mod node;
pub(crate) mod process;
mod wait;

pub use body::panic_text;
pub(crate) use body::{Body, Exhausted, copy, guarded};
pub(crate) use definition::Identity;
pub use label::{LabelId, Labels};
pub use message::Message;
pub use node::{Kind, Mark, Node, Spare};
pub(crate) use wait::Manner;
pub use wait::Wait;
