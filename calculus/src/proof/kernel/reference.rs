//! Goes between parts and processes, and asks the reference semantics what they do.

use std::rc::Rc;

use super::table::{ANY, Shape, Table};
use super::term::{Bag, Channel, Channels, FOREVER, Part, Term};
use crate::channel::name;
use crate::notation::{NotationError, Script, Skeleton, Val};
use crate::rules::{Action, BasicResidual, Derivation, Search, Side};
use crate::term::{Exhausted, Kind, Message};
use crate::theory::{Bound, System};
use crate::{Chan, Process, parallel};

/// Channels from here on stand for the places of a receive, of its message, and of what it makes.
const PLACES: Channel = ANY + 1;
/// How many constructors one term may unfold to.
const FUEL: usize = 200_000;

/// What a bag can do, if all its channels are public.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ability {
    Sends(Part),
    Receives(Part),
    /// A message meets a receive.
    Communicates(Part, Part),
}

fn unsupported(what: &str) -> Bound {
    Bound::Evaluation(format!("proofs up to context do not cover {what}"))
}

fn chan(channel: Channel) -> Chan<Val> {
    Chan::from_name(name(channel.into()))
}

impl Table {
    /// A term under the definitions. The brackets keep it from adding to them.
    pub(crate) fn parse(&self, file: &str, text: &str) -> Result<Script, NotationError> {
        match self.definitions.as_str() {
            "" if !text.contains("def") => Script::parse(file, text),
            definitions => Script::parse(file, &format!("{definitions}({text}\n)")),
        }
    }

    /// The normal forms of `scripts`. No channel is private in one and free in any. A private channel
    /// keeps its spelling where it can.
    pub(crate) fn terms<const N: usize>(&mut self, scripts: [&Script; N]) -> Result<[Term; N], Bound> {
        let free: [Vec<Channel>; N] =
            scripts.map(|script| script.channels().iter().map(|text| self.channel(text)).collect());
        let mut terms: [Term; N] = std::array::from_fn(|_| Term::default());
        for ((script, own), term) in scripts.into_iter().zip(&free).zip(&mut terms) {
            let (mut taken, mut private): (Channels, Channels) = Default::default();
            taken.extend(free.iter().flatten());
            let bag =
                self.spread(script.elaborate(own.iter().copied().map(chan).collect()), |this, hint| {
                    let wanted = this.channel(hint);
                    let channel = if taken.insert(wanted) { wanted } else { this.fresh(hint, &mut taken) };
                    private.insert(channel);
                    channel
                })?;
            *term = self.restrict(private, bag);
        }
        Ok(terms)
    }

    pub(crate) fn message(&mut self, channel: Channel, value: Val) -> Result<Part, Bound> {
        let bag = self.spread(chan(channel).into_send(value), |_, _| ANY)?;
        bag.parts().next().ok_or_else(|| unsupported("this value"))
    }

    /// Takes `process` apart by the structural laws. `open` gives the channel of each `ν`.
    fn spread(
        &mut self,
        process: Process,
        mut open: impl FnMut(&mut Self, &str) -> Channel,
    ) -> Result<Bag, Bound> {
        let (mut bag, mut pending) = (Bag::default(), vec![(process, 1)]);
        let mut scopes: usize = 0;
        for _ in 0..FUEL {
            let Some((mut process, copies)) = pending.pop() else { return Ok(bag) };
            let Some(mut node) = process.take_node() else { continue };
            pending.push((std::mem::take(node.next_mut()), copies));
            match node.kind() {
                Kind::Group | Kind::Label | Kind::Lazy => pending.push((node.unfold(), copies)),
                Kind::Replicate => pending.push((node.unfold(), FOREVER)),
                Kind::New if self.system == System::Basic => {
                    return Err(unsupported("ν in the basic system"));
                }
                Kind::New if copies == FOREVER => return Err(unsupported("a replicated ν")),
                Kind::New => {
                    let channel = open(self, node.text().unwrap_or_default());
                    pending.push((node.open(name(channel.into())), copies));
                    scopes += 1;
                }
                Kind::Fail | Kind::Foreign => {
                    if let Some(Exhausted(reason)) = node.body_as() {
                        return Err(Bound::Evaluation(reason.clone()));
                    }
                }
                kind => {
                    let (skeleton, channels) = Skeleton::of(&node).ok_or_else(|| unsupported("closures"))?;
                    let shape = self.shape_of(skeleton);
                    let part = self.part(shape, channels.into_iter().map(|id| id as Channel));
                    bag.add(part, if kind == Kind::Repeated { FOREVER } else { copies });
                }
            }
            if bag.len().max(scopes) > self.max_components {
                break;
            }
        }
        Err(Bound::Components(self.max_components))
    }

    /// One copy of a part, read back from its text.
    fn process(&mut self, shape: Shape, channels: &[Channel]) -> Result<Process, Bound> {
        let mut stem = "c".to_owned();
        while self.global.iter().any(|&global| self.name(global).starts_with(&stem)) {
            stem.push('_');
        }
        let script = match &self.shapes[shape as usize].1 {
            Some(script) => script.clone(),
            None => {
                let text =
                    self.skeleton(shape).text(|at| format!("{stem}{at}"), |number| self.variable(number));
                let script = self.parse("a part", &text).map_err(|_| unsupported("so large a term"))?;
                self.shapes[shape as usize].1.insert(script).clone()
            }
        };
        let free = script.channels().iter().map(|text| {
            let place = text.strip_prefix(&stem).and_then(|at| at.parse::<usize>().ok());
            chan(place.map_or_else(|| self.channel(text), |at| channels[at]))
        });
        Ok(script.elaborate(free.collect()))
    }

    /// The transitions of `bag`, from the rules. One copy of each part shows them all, since a
    /// transition takes at most one send and one receive.
    pub(crate) fn abilities(&mut self, bag: &Bag) -> Result<Vec<Ability>, Bound> {
        if bag.len() > self.max_components {
            return Err(Bound::Components(self.max_components));
        }
        let parts: Vec<Part> = bag.parts().collect();
        let processes = parts.iter().map(|&part| {
            let channels: Vec<Channel> = self.channels(part).to_vec();
            self.process(self.shape(part), &channels)
        });
        let whole = parallel(processes.collect::<Result<Vec<Process>, Bound>>()?);
        // A script's receive takes any value, so one stands for all.
        let search = Search { inputs: vec![Message::new(Val::Integer(0))], size: FUEL, ..Search::default() };
        let transitions = search.basic(&whole);
        let found = transitions.found.iter().map(|(derivation, _)| ability(derivation, &parts));
        let mut found: Vec<Ability> = found
            .collect::<Option<_>>()
            .filter(|_| transitions.complete)
            .ok_or_else(|| unsupported("this term"))?;
        found.sort_unstable();
        Ok(found)
    }

    /// What `receive` goes on with for `message`, by the rule of receiving. `open` gives the channels
    /// that this makes.
    pub(crate) fn resume(
        &mut self,
        receive: Part,
        message: Part,
        mut open: impl FnMut(&mut Self) -> Channel,
    ) -> Result<Bag, Bound> {
        let mut places: Vec<Channel> = [self.channels(receive), self.channels(message)].concat();
        let (bag, made) = &*self.continuation(receive, message)?;
        places.extend((0..*made).map(|_| open(self)));
        let image = |channel: Channel| channel.checked_sub(PLACES).map_or(channel, |at| places[at as usize]);
        Ok(bag.iter().map(|(part, count)| (self.substitute(part, image), count)).collect())
    }

    /// No process can tell channels apart, so this is computed once for two shapes.
    fn continuation(&mut self, receive: Part, message: Part) -> Result<Rc<(Bag, u32)>, Bound> {
        let key = (self.shape(receive), self.shape(message));
        if let Some(known) = self.continuations.get(&key) {
            return Ok(known.clone());
        }
        let (own, all) =
            (self.channels(receive).len(), self.channels(receive).len() + self.channels(message).len());
        let places: Vec<Channel> = (PLACES..).take(all).collect();
        let Some(BasicResidual::Acting(Action::Send(_, value), _)) =
            Derivation::Sending.apply(self.process(key.1, &places[own..])?, None)
        else {
            return Err(unsupported("this message"));
        };
        let Some(BasicResidual::Acting(_, target)) =
            Derivation::Receiving.apply(self.process(key.0, &places[..own])?, Some(&value))
        else {
            return Err(unsupported("this receive"));
        };
        let mut made: u32 = 0;
        let bag = self.spread(target, |_, _| {
            made += 1;
            PLACES + all as Channel + made - 1
        })?;
        self.bytes += 96 + 16 * bag.len();
        Ok(self.continuations.entry(key).or_insert(Rc::new((bag, made))).clone())
    }
}

/// Which of `parts`, in parallel and nested to the right, a derivation is about.
fn ability(mut derivation: &Derivation, mut parts: &[Part]) -> Option<Ability> {
    loop {
        (derivation, parts) = match derivation {
            Derivation::Sending => return Some(Ability::Sends(*parts.first()?)),
            Derivation::Receiving => return Some(Ability::Receives(*parts.first()?)),
            Derivation::WithinSubsystem(Side::Left, premise) => (premise, parts.get(..1)?),
            Derivation::WithinSubsystem(Side::Right, premise) => (premise, parts.get(1..)?),
            Derivation::Communication(side, sending, receiving) => {
                let (first, rest) = parts.split_at_checked(1)?;
                let (senders, receivers) = if *side == Side::Left { (first, rest) } else { (rest, first) };
                return match (ability(sending, senders)?, ability(receiving, receivers)?) {
                    (Ability::Sends(message), Ability::Receives(receive)) => {
                        Some(Ability::Communicates(message, receive))
                    }
                    _ => None,
                };
            }
            _ => return None,
        };
    }
}
