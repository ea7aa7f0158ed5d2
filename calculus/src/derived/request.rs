//! Request and reply.

use crate::{Chan, Process, Value, new};

/// A question, with the channel for its answer.
pub type Request<Q, A> = (Q, Chan<A>);

/// A channel that takes questions of type `Q` and answers with `A`.
pub type Service<Q, A> = Chan<Request<Q, A>>;

impl<Q: Value, A: Value> Service<Q, A> {
    /// `ν r. (s ◁ (q, r) ∥ r ▷ x. P x)`: asks `question` and continues with the answer.
    #[inline]
    pub fn request(&self, question: Q, then: impl FnOnce(A) -> Process + Clone + Send + 'static) -> Process {
        let service = self.clone();
        new(move |reply: Chan<A>| reply.receive(then) | service.into_send((question, reply)))
    }

    /// `s ▷∞ (q, r). r ◁ f q`: answers every question.
    pub fn reply(&self, answer: impl Fn(Q) -> A + Send + Sync + 'static) -> Process {
        self.receive_forever(move |(question, reply)| reply.into_send(answer(question)))
    }
}
