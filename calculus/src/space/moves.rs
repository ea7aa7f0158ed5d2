//! The transitions of a state.

use super::classes::Role;
use super::copies::Unfolded;
use super::labels::Direction;
use super::state::{Part, State};
use super::{LEARNT, Space};
use crate::channel::ChannelId;
use crate::lts::{Edge, SILENT};
use crate::theory::{Bound, System};

impl Space<'_> {
    pub(super) fn moves(&mut self, state: State) -> Result<Vec<Edge>, Bound> {
        let from = Unfolded::new(state, self.first_private(), &mut self.classes)?;
        let mut edges = Vec::new();
        let mut sends: Vec<(u32, usize)> = Vec::new();
        for (at, part) in from.state.parts.iter().enumerate() {
            if let Role::Send(..) = self.classes[part.class].role {
                sends.push((part.names[0], at));
                edges.extend(self.output(&from, at)?);
            }
        }
        sends.sort_unstable();
        for (at, part) in from.state.parts.iter().enumerate() {
            if let Role::Receive(_) = self.classes[part.class].role {
                let partners = &sends[sends.partition_point(|&(channel, _)| channel < part.names[0])..];
                for &(_, send) in partners.iter().take_while(|&&(channel, _)| channel == part.names[0]) {
                    edges.extend(self.communication(&from, send, at)?);
                }
                self.inputs(&from, at, &mut edges)?;
            }
        }
        if self.setting.system == System::Basic {
            self.openings(&from, &mut edges)?;
        }
        Ok(edges)
    }

    /// The state after the receive at `at` has taken a value, unless that is of another type.
    fn receive(
        &mut self,
        from: &Unfolded,
        at: usize,
        value: (u32, &[u32]),
        also: usize,
    ) -> Result<Option<State>, Bound> {
        let Part { class, names, .. } = &from.state.parts[at];
        Ok(self.classes.resume(*class, value.0)?.map(|bundle| {
            let mut target = from.keeping(&[from.part_copies[at], also]);
            target.consume(at);
            target.add(&bundle, [names, value.1].concat(), self.first_private());
            target
        }))
    }

    fn communication(&mut self, from: &Unfolded, send: usize, receive: usize) -> Result<Option<Edge>, Bound> {
        let Part { class, names, .. } = &from.state.parts[send];
        let Some(mut target) = self.receive(from, receive, (*class, &names[1..]), from.part_copies[send])?
        else {
            return Ok(None);
        };
        target.consume(send);
        Ok(Some((SILENT, self.intern(target)?)))
    }

    fn output(&mut self, from: &Unfolded, at: usize) -> Result<Option<Edge>, Bound> {
        let (part, first_private) = (&from.state.parts[at], self.first_private());
        let must_be_public =
            if self.setting.system == System::Basic { &part.names[..] } else { &part.names[..1] };
        if must_be_public.iter().any(|&name| name >= first_private) {
            return Ok(None);
        }
        let mut target = from.keeping(&[from.part_copies[at]]);
        for place in 1..part.names.len() {
            let name = target.parts[at].names[place];
            if name >= first_private {
                self.publish(&mut target, name)?;
            }
        }
        let label = self.label(Direction::Output, part.class, &target.parts[at].names, from.state.known);
        target.consume(at);
        Ok(Some((label, self.intern(target)?)))
    }

    fn inputs(&mut self, from: &Unfolded, at: usize, edges: &mut Vec<Edge>) -> Result<(), Bound> {
        let (channel, known, bound) = (from.state.parts[at].names[0], from.state.known, self.setting.inputs);
        if channel >= self.first_private() || bound.is_some_and(|most| from.state.inputs >= most) {
            return Ok(());
        }
        let (old, new): (Vec<ChannelId>, Vec<ChannelId>) = (0..ChannelId::from(self.first_private()))
            .partition(|&name| name.checked_sub(self.free.into()).is_none_or(|bit| known >> bit & 1 == 1));
        let before = edges.len();
        for offer in 0..self.offers.len() {
            let (offered, class) = (&self.offers[offer].0, self.offers[offer].1);
            for held in offered.instances(&old, &new)? {
                let names: Vec<u32> =
                    [channel].into_iter().chain(held.into_iter().map(|id| id as u32)).collect();
                let Some(mut target) = self.receive(from, at, (class, &names[1..]), 0)? else { break };
                target.known |= names
                    .iter()
                    .filter_map(|name| name.checked_sub(self.free))
                    .fold(0, |bits, bit| bits | 1 << bit);
                target.inputs += u32::from(bound.is_some());
                edges.push((self.label(Direction::Input, class, &names, known), self.intern(target)?));
            }
        }
        // Going on would prove any two processes equivalent that only wait for input.
        if edges.len() == before {
            let channel = self.labels.channel(channel.into());
            return Err(Bound::Values(format!(
                "none of the environment's values has the type of the receive on `{channel}`"
            )));
        }
        Ok(())
    }

    fn openings(&mut self, from: &Unfolded, edges: &mut Vec<Edge>) -> Result<(), Bound> {
        let unused = from.has_unused_scope().then_some((u32::MAX, &0));
        for (name, &copy) in (self.first_private()..).zip(&from.channel_copies).chain(unused) {
            let mut target = from.keeping(&[copy]);
            let public = self.publish(&mut target, name)?;
            target.scopes -= 1;
            edges.push((self.labels.opening(public.into()), self.intern(target)?));
        }
        Ok(())
    }

    /// Gives a private channel the first number that the environment does not use.
    fn publish(&self, state: &mut State, private: u32) -> Result<u32, Bound> {
        let bit = Some(state.known.trailing_ones())
            .filter(|&bit| bit < LEARNT)
            .ok_or(Bound::Channels(LEARNT as usize))?;
        state.known |= 1 << bit;
        let names = state.parts.iter_mut().flat_map(|part| &mut part.names);
        names.filter(|name| **name == private).for_each(|name| *name = self.free + bit);
        Ok(self.free + bit)
    }

    fn label(&mut self, direction: Direction, class: u32, names: &[u32], known: u64) -> u32 {
        match &self.classes[class].role {
            Role::Send(shape, _) => self.labels.exchange(direction, (class, shape), names, known),
            _ => SILENT,
        }
    }
}
