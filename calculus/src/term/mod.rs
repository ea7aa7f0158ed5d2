//! The inside of a [`Process`](crate::Process), for those who interpret one.
//!
//! This is all that the runtime and the reference semantics share.

mod body;
pub(crate) mod channel;
mod label;
mod message;
mod node;
mod prefetch;
pub(crate) mod process;

pub(crate) use body::guarded;
pub use body::panic_text;
pub use channel::{ChannelId, Endpoint, Name};
pub use label::{LabelId, Labels};
pub use message::Message;
pub use node::{Kind, Mark, Node, Spare};
pub use prefetch::{prefetch, prefetch_channel};

pub use crate::deep::descend;
