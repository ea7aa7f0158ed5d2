//! The building blocks of communication networks.

use crate::{Chan, Process, Value, parallel};

/// `a ▷∞ x. (b₁ ◁ x ∥ … ∥ bₙ ◁ x)`: passes each value on to all of `targets`.
pub fn distributor<T: Value>(source: &Chan<T>, targets: impl IntoIterator<Item = Chan<T>>) -> Process {
    let targets: Vec<Chan<T>> = targets.into_iter().collect();
    source.receive_forever(move |value| broadcast(&targets, &value))
}

/// `b₁ ◁ x ∥ … ∥ bₙ ◁ x`: sends `value` on all of `targets`.
pub fn broadcast<T: Value>(targets: &[Chan<T>], value: &T) -> Process {
    parallel(targets.iter().map(|target| target.send(value.clone())))
}

/// `a ▷∞ x. b ◁ x`: passes each value on.
pub fn bridge<T: Value>(source: &Chan<T>, target: &Chan<T>) -> Process {
    let target = target.clone();
    source.receive_forever(move |value| target.send(value))
}

/// `a ▷∞ x. 𝟎`: may drop any value on `channel`.
pub fn loss<T: Value>(channel: &Chan<T>) -> Process {
    distributor(channel, [])
}

/// `a ▷∞ x. (a ◁ x ∥ a ◁ x)`: may double any value on `channel`, again and again.
pub fn duplication<T: Value>(channel: &Chan<T>) -> Process {
    distributor(channel, [channel.clone(), channel.clone()])
}
