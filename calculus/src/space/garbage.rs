//! Drops what can never take part in a proper transition.

use super::classes::{Classes, Role};
use super::state::State;

/// A private channel is alive if a send and a receive are on it, or if a part that can move holds
/// it. What waits on any other is dropped.
pub(super) fn collect(state: &mut State, first_private: u32, classes: &Classes) {
    if state.private == 0 {
        return;
    }
    let private = |name: u32| name.checked_sub(first_private).map(|at| at as usize);
    // For each channel, whether something is sent on it and whether something is received.
    let mut uses = vec![[false; 2]; state.private as usize];
    let mut waiting: Vec<(usize, Option<usize>)> = Vec::with_capacity(state.parts.len());
    for (at, part) in state.parts.iter().enumerate() {
        let role = &classes[part.class].role;
        let channel = if matches!(role, Role::Closed(_)) { None } else { private(part.names[0]) };
        channel
            .into_iter()
            .for_each(|channel| uses[channel][usize::from(matches!(role, Role::Send(..)))] = true);
        waiting.push((at, channel));
    }
    loop {
        let before = waiting.len();
        waiting.retain(|&(at, channel)| {
            let moves = channel.is_none_or(|channel| uses[channel] == [true; 2]);
            if moves {
                state.parts[at]
                    .names
                    .iter()
                    .filter_map(|&name| private(name))
                    .for_each(|held| uses[held] = [true; 2]);
            }
            !moves
        });
        if waiting.len() == before {
            break;
        }
    }
    waiting.into_iter().for_each(|(at, _)| state.parts[at].count = 0);
    state.parts.retain(|part| part.count > 0);
}
