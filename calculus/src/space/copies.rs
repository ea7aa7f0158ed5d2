//! Unfolds each replicated `ν` or definition twice, which is enough for any one transition.

use rustc_hash::FxHashSet;

use super::classes::{Classes, Role};
use super::state::{FOREVER, Names, Part, State};
use crate::theory::Bound;

/// A state with spare copies. A transition keeps those that it touches.
pub(super) struct Unfolded {
    pub(super) state: State,
    /// The copy of each part and of each private channel. Copy 0 is the state itself.
    pub(super) part_copies: Vec<usize>,
    pub(super) channel_copies: Vec<usize>,
    /// For each copy, the one that it was unfolded in, and its number of scopes.
    copies: Vec<(usize, u32)>,
}

impl Unfolded {
    pub(super) fn new(state: State, first_private: u32, classes: &mut Classes) -> Result<Self, Bound> {
        let mut this = Self {
            part_copies: vec![0; state.parts.len()],
            channel_copies: vec![0; state.private as usize],
            copies: vec![(0, state.scopes)],
            state,
        };
        let mut seen: FxHashSet<(u32, Names)> = FxHashSet::default();
        let mut at = 0;
        while let Some(part) = this.state.parts.get(at) {
            if matches!(classes[part.class].role, Role::Closed(_))
                && seen.insert((part.class, part.names.clone()))
            {
                let (body, names) = (classes.unfold(part.class)?, part.names.to_vec());
                for _ in 0..2 {
                    this.state.add(&body, names.clone(), first_private);
                    // What a replication offers anyway would only leave the rest of the copy behind.
                    let mut copy = this.state.parts.split_off(this.part_copies.len());
                    copy.retain(|part| !this.state.parts.contains(&Part { count: FOREVER, ..part.clone() }));
                    this.state.parts.append(&mut copy);
                    this.part_copies.resize(this.state.parts.len(), this.copies.len());
                    this.channel_copies.resize(this.state.private as usize, this.copies.len());
                    this.copies.push((this.part_copies[at], body.fresh));
                }
                if this.state.parts.len() > 4 * classes.max_components {
                    return Err(Bound::Components(classes.max_components));
                }
            }
            at += 1;
        }
        Ok(this)
    }

    /// The state with only the `touched` copies, and those that they lie in. Parts keep their places.
    pub(super) fn keeping(&self, touched: &[usize]) -> State {
        let mut state = self.state.clone();
        if self.copies.len() > 1 {
            let mut kept = vec![false; self.copies.len()];
            for mut copy in touched.iter().copied() {
                while !std::mem::replace(&mut kept[copy], true) {
                    copy = self.copies[copy].0;
                }
            }
            for (part, &copy) in state.parts.iter_mut().zip(&self.part_copies) {
                part.count *= u32::from(kept[copy]);
            }
            state.scopes =
                self.copies.iter().zip(kept).map(|(&(_, scopes), kept)| scopes * u32::from(kept)).sum();
        }
        state
    }

    /// Whether the state itself has a scope whose channel nothing uses.
    pub(super) fn has_unused_scope(&self) -> bool {
        self.copies[0].1 as usize > self.channel_copies.iter().take_while(|&&copy| copy == 0).count()
    }
}
