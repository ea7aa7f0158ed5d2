//! The inside of a [`Process`](crate::Process), for those who interpret one.
//!
//! This is all that the runtime and the reference semantics share.

mod binder;
pub(crate) mod channel;
mod continuation;
mod label;
mod message;
pub(crate) mod process;

pub use binder::{Binder, Thunk};
pub use channel::{ChannelId, Endpoint, Name};
pub use continuation::{Continuation, Repeated};
pub use label::{LabelId, Labels};
pub use message::Message;
pub use process::{Form, Nested, panic_text};
