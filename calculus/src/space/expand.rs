//! Runs the closures of a class, and takes the result apart into components.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::classes::{Classes, Role, Template};
use super::state::{FOREVER, Names, Part, merge};
use crate::Process;
use crate::channel::{ChannelId, Name};
use crate::term::{Exhausted, Kind, Node};
use crate::theory::Bound;

/// How many nodes one step may turn up, and how many channels it may make.
const FUEL: usize = 3_000_000;
const MAX_FRESH: u32 = 100_000;

/// What a step turns up. Its names are places in one list: the channels of the class, those of the
/// value that it received, and `fresh` new ones.
#[derive(Default)]
pub(super) struct Bundle {
    pub(super) fresh: u32,
    pub(super) parts: Vec<Part>,
}

/// What a receive becomes with a value, unless that is of another type.
pub(super) type Resumed = Result<Option<Rc<Bundle>>, Bound>;

/// A bundle in the making.
pub(super) struct Spread {
    pub(super) bundle: Bundle,
    /// How many places come before the fresh ones.
    given: u32,
    places: FxHashMap<ChannelId, u32>,
    pub(super) in_reach: Vec<ChannelId>,
}

impl Spread {
    /// `skipped` places come before those of `given`.
    pub(super) fn new(skipped: u32, given: Vec<ChannelId>) -> Self {
        let places = given.iter().copied().zip(skipped..).collect();
        Self { bundle: Bundle::default(), given: skipped + given.len() as u32, places, in_reach: given }
    }

    pub(super) fn names(&self, ids: impl IntoIterator<Item = ChannelId>) -> Result<Names, Bound> {
        let smuggled = || {
            Bound::Evaluation("a closure is not pure: it uses a channel that it was never given".to_owned())
        };
        ids.into_iter().map(|id| self.places.get(&id).copied().ok_or_else(smuggled)).collect()
    }

    pub(super) fn fresh(&mut self) -> u32 {
        self.bundle.fresh += 1;
        self.given + self.bundle.fresh - 1
    }
}

/// The definition that `process` is, under any number of replications.
fn definition(mut process: Option<&Process>) -> Option<Node> {
    loop {
        let node = process?.node()?;
        if node.body().identity().is_some() {
            return Some(node.clone());
        }
        process = node.replicated();
    }
}

impl Classes {
    pub(super) fn root(&mut self, process: Process, free: &[ChannelId]) -> Result<Rc<Bundle>, Bound> {
        self.spread(process, Spread::new(0, free.to_vec()))
    }

    pub(super) fn resume(&mut self, receive: u32, send: u32) -> Resumed {
        if let Some(known) = self.resumed.get(&(receive, send)) {
            return known.clone();
        }
        let bundle = self.resume_template(receive, send);
        self.bytes += 128;
        self.resumed.insert((receive, send), bundle.clone());
        bundle
    }

    fn resume_template(&mut self, receive: u32, send: u32) -> Resumed {
        let received: Vec<Name> = (1..self[send].arity).map(|_| self.placeholder()).collect();
        let (Role::Receive(Template { node, held }), Role::Send(shape, sent)) =
            (&self[receive].role, &self[send].role)
        else {
            return Ok(None);
        };
        let given = held.iter().copied().chain(received.iter().map(|name| name.id())).collect();
        let decode = || node.decode(&shape.rename(&mut |at| received[at as usize].id()), received.clone());
        let message = match sent {
            Some(message) if !node.accepts(message) => return Ok(None),
            Some(message) if received.is_empty() => message.clone(),
            Some(_) => decode()?,
            None => match decode() {
                Ok(message) => message,
                Err(_) => return Ok(None),
            },
        };
        let (mut node, mut spread) = (node.clone(), Spread::new(1, given));
        let process = node.resume(message);
        if node.kind() == Kind::Server {
            let (class, held) = self.continuation(node, &spread.in_reach)?;
            let names = [0].into_iter().chain(spread.names(held)?).collect();
            spread.bundle.parts.push(Part { class, names, count: 1 });
        }
        self.spread(process, spread).map(Some)
    }

    pub(super) fn spread(&mut self, process: Process, mut spread: Spread) -> Result<Rc<Bundle>, Bound> {
        if self.depth == 0 {
            self.fuel = FUEL;
        }
        self.depth += 1;
        let done = self.take_apart(process, &mut spread);
        self.depth -= 1;
        self.bytes += 128 + 64 * spread.bundle.parts.len();
        done.map(|()| Rc::new(spread.bundle))
    }

    fn take_apart(&mut self, process: Process, spread: &mut Spread) -> Result<(), Bound> {
        // Each with the number of channels in its reach. Depth first, those are a prefix of the list.
        let mut pending = vec![(process, spread.in_reach.len())];
        while let Some((mut process, reach)) = pending.pop() {
            let Some(mut node) = process.take_node() else { continue };
            spread.in_reach.truncate(reach);
            pending.push((std::mem::take(node.next_mut()), reach));
            match node.kind() {
                Kind::Lazy if node.body().identity().is_some() => self.closed(node, false, spread)?,
                Kind::Lazy if let Some(body) = definition(node.replicated()) => {
                    self.closed(body, true, spread)?
                }
                Kind::Lazy | Kind::Group | Kind::Label => pending.push((node.unfold(), reach)),
                Kind::New => {
                    let (channel, place) = (self.placeholder(), spread.fresh());
                    spread.places.insert(channel.id(), place);
                    spread.in_reach.push(channel.id());
                    pending.push((node.open(channel), reach + 1));
                }
                Kind::Replicate => match node.unfold().take_node() {
                    Some(body) if body.kind() == Kind::New => self.closed(body, true, spread)?,
                    body => body.map_or(Ok(()), |body| self.component(body, FOREVER, spread))?,
                },
                // `a ▷∞ x. P x` does just what `(a ▷ x. P x)∞` does.
                Kind::Repeated => self.component(node, FOREVER, spread)?,
                Kind::Send | Kind::Receive | Kind::Server => self.component(node, 1, spread)?,
                Kind::Fail | Kind::Foreign => {
                    if let Some(Exhausted(reason)) = node.body_as() {
                        return Err(Bound::Evaluation(reason.clone()));
                    }
                    self.failures += 1;
                }
            }
            self.fuel = self.fuel.saturating_sub(1);
            if spread.bundle.parts.len() > 2 * self.max_components {
                merge(&mut spread.bundle.parts);
                self.fuel *= usize::from(spread.bundle.parts.len() <= self.max_components);
            }
            if self.fuel == 0 || self.depth > self.max_components || spread.bundle.fresh > MAX_FRESH {
                return Err(Bound::Components(self.max_components));
            }
        }
        merge(&mut spread.bundle.parts);
        Ok(())
    }

    fn component(&mut self, node: Node, count: u32, spread: &mut Spread) -> Result<(), Bound> {
        let subject = node.subject();
        let (class, held) = match node.kind() {
            Kind::Send => self.send(node)?,
            _ => self.continuation(node, &spread.in_reach)?,
        };
        let names = spread.names(subject.into_iter().chain(held))?;
        spread.bundle.parts.push(Part { class, names, count });
        Ok(())
    }
}
