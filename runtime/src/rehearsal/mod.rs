//! A rehearsal: a run of a program in a closed world, whose schedule the caller chooses.
//!
//! It runs the reference semantics, so each of its runs checks. Steps that exclude nothing, `ν`s
//! and unfoldings, are taken at once. What is left to choose is an [`Act`]. The environment takes
//! what is sent on output channels, offers given values, and answers for the clock.

mod parties;
mod spread;
mod stepper;
mod stuck;

use std::any::TypeId;
use std::collections::BTreeSet;

use natcalc_calculus::event::Origin;
use natcalc_calculus::interpreter::{ChannelId, Configuration, FreeChannel, Kind, ProgramExt, Refusal};
use natcalc_calculus::rules::name;
use natcalc_calculus::value::Data;
use natcalc_calculus::{AnyProgram, Clock, Request};

pub(crate) use parties::{Act, Id, Parties, PendingParty, Port, Source};
pub(crate) use stepper::{Scribe, Stepper};

#[derive(Clone)]
pub(crate) struct Rehearsal {
    pub(crate) stepper: Stepper,
    pub(crate) parties: Parties,
    /// What the environment has taken, but for requests to the clock.
    pub(crate) outputs: Vec<(ChannelId, Data)>,
    /// The processes that have failed, each with the act that led to it.
    pub(crate) failures: Vec<(u32, String)>,
    /// Why the rehearsal cannot go on, though the program could.
    pub(crate) jam: Option<String>,
    /// When each is due, and where to answer.
    timers: BTreeSet<(u64, ChannelId)>,
    /// What the program calls its channels, oldest first.
    hints: Vec<(ChannelId, Box<str>)>,
    /// The name of the next party.
    next: Id,
}

impl Rehearsal {
    pub(crate) fn start(program: &AnyProgram, offers: &[(ChannelId, Data)], scribe: Option<Scribe>) -> Self {
        let (process, free) = program.instantiate(&mut |id, _| name(id));
        let mut stepper =
            Stepper { configuration: Configuration::new(process), free: free.into(), scribe, time: 0 };
        stepper.free.clone().iter().for_each(|channel| stepper.admit(Some(&channel.text)));
        let mut rehearsal = Self::resume(stepper);
        offers.iter().for_each(|(channel, value)| _ = rehearsal.offer(*channel, value.clone()));
        rehearsal
    }

    /// Goes on from the middle of a run.
    pub(crate) fn resume(stepper: Stepper) -> Self {
        let origins = stepper.configuration.components().into_iter().map(|(origin, _)| origin).collect();
        let mut rehearsal = Self {
            stepper,
            parties: Parties::default(),
            outputs: Vec::new(),
            failures: Vec::new(),
            jam: None,
            timers: BTreeSet::new(),
            hints: Vec::new(),
            next: Id { act: 0, position: 0 },
        };
        let spread = rehearsal.spread(origins);
        rehearsal.note(spread);
        rehearsal
    }

    pub(crate) fn configuration(&self) -> &Configuration {
        &self.stepper.configuration
    }

    pub(crate) fn free(&self, channel: ChannelId) -> Option<&FreeChannel> {
        self.stepper.free.get(usize::try_from(channel.checked_sub(1)?).ok()?)
    }

    /// The number of the last act.
    pub(crate) fn acts(&self) -> u32 {
        self.next.act
    }

    pub(crate) fn next_due(&self) -> Option<u64> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// Whether time can pass. A failure ends the run before any does.
    pub(crate) fn can_tick(&self) -> bool {
        !self.timers.is_empty() && self.failures.is_empty()
    }

    /// How many acts are enabled.
    pub(crate) fn choices(&self) -> usize {
        self.parties.count().max(usize::from(self.can_tick()))
    }

    /// `index` must be below [`choices`](Self::choices).
    pub(crate) fn choice(&self, index: usize) -> Act {
        self.parties.nth(index).unwrap_or(Act::Tick)
    }

    pub(crate) fn oldest(&self) -> Option<Act> {
        self.parties.oldest().or(self.can_tick().then_some(Act::Tick))
    }

    /// The parties that are gone after `act`. Two acts exclude each other if they share one.
    ///
    /// To use any party of a spare copy is to use the copy, so all of them count, and come back
    /// under new names.
    pub(crate) fn consumed(&self, act: Act) -> Vec<Id> {
        let mut consumed = Vec::new();
        for (id, party) in act.parties().filter_map(|id| Some((id, self.parties.get(id)?))) {
            match party.spare_of.first() {
                Some(&replication) => consumed.extend(self.copy_of(replication)),
                None => consumed.extend((!party.lasting).then_some(id)),
            }
        }
        consumed
    }

    pub(crate) fn offer(&mut self, channel: ChannelId, value: Data) -> Id {
        self.enrol(PendingParty {
            port: (channel, true),
            source: Source::Offer(value),
            lasting: false,
            spare_of: Vec::new(),
        })
    }

    /// Takes an enabled act, or an output on any public channel.
    pub(crate) fn perform(&mut self, act: Act) {
        self.perform_with(act, true);
    }

    /// The same, but the clock does not answer, since the caller knows what it said.
    pub(crate) fn reenact(&mut self, act: Act) -> u64 {
        self.perform_with(act, false)
    }

    /// Returns the number of the transition's step.
    fn perform_with(&mut self, act: Act, answer: bool) -> u64 {
        self.next = Id { act: self.next.act + 1, position: 0 };
        let Act::Pass(send, receive) = act else {
            self.tick();
            return 0;
        };
        let passed = self.pass(send, receive, answer);
        self.note(passed).unwrap_or_default()
    }

    fn note<T>(&mut self, result: Result<T, Refusal>) -> Option<T> {
        result.map_err(|refusal| self.jam = Some(format!("a step cannot be taken: {refusal}"))).ok()
    }

    fn tick(&mut self) {
        let Some(due) = self.next_due() else { return };
        self.stepper.set_time(due);
        while self.next_due() == Some(due) {
            self.timers
                .pop_first()
                .into_iter()
                .for_each(|(_, reply)| _ = self.offer(reply, Data::Natural(due.into())));
        }
    }

    fn pass(&mut self, send: Id, receive: Option<Id>, answer: bool) -> Result<u64, Refusal> {
        let mut parties = [Some(send), receive];
        let replications = self.claim_copies(&mut parties);
        let [send, receive] = parties.map(|id| id.map(|id| self.draw(id)).transpose());
        match (send?, receive?) {
            (Some(Source::Component(send)), Some(Source::Component(receive))) => {
                self.stepper.communicate(send, receive)?;
            }
            (Some(Source::Offer(value)), Some(Source::Component(receive))) => {
                self.stepper.input(receive, &value)?
            }
            (Some(Source::Component(send)), None) => {
                let (channel, value) = self.stepper.output(send)?;
                self.take(channel, value, answer);
            }
            _ => return Err(Refusal::Apart),
        }
        let step = self.configuration().steps();
        self.spread([self.made(), replications].concat()).map(|()| step)
    }

    /// Takes what a step needs from a party, and leaves the party as it is afterwards.
    fn draw(&mut self, id: Id) -> Result<Source, Refusal> {
        let party = self.parties.get_mut(id).ok_or(Refusal::Apart)?;
        match party.source {
            Source::Replication(origin) => {
                self.stepper.unfold(origin)?;
                let step = self.stepper.configuration.steps();
                party.source = Source::Replication(Origin { step, position: 1 });
                Ok(Source::Component(Origin { step, position: 0 }))
            }
            _ if party.lasting => Ok(party.source.clone()),
            Source::Component(origin)
                if self.stepper.configuration.component(origin)?.kind() == Kind::Server =>
            {
                // It has another state afterwards, so it is another party.
                self.renew(id);
                Ok(Source::Component(origin))
            }
            _ => self.parties.remove(id).map(|party| party.source).ok_or(Refusal::Apart),
        }
    }

    fn take(&mut self, channel: ChannelId, value: Data, answer: bool) {
        let is_clock = |free: &FreeChannel| {
            &*free.text == Clock::CHANNEL && free.value_type == TypeId::of::<Request<u64, u64>>()
        };
        match &value {
            Data::Tuple(request) if self.free(channel).is_some_and(is_clock) => match request[..] {
                [Data::Natural(0), Data::Channel(reply)] if answer => {
                    self.offer(reply, Data::Natural(self.stepper.time.into()));
                }
                [Data::Natural(delay), Data::Channel(reply)] if answer => {
                    self.timers.insert((self.stepper.time.saturating_add(delay as u64), reply));
                }
                _ => {}
            },
            _ => self.outputs.push((channel, value)),
        }
    }

    /// Removes every process under the label with these segments.
    pub(crate) fn crash(&mut self, path: &[String]) {
        self.stepper.crash(path);
        let is_gone = |party: &PendingParty| {
            party.origin().is_some_and(|origin| self.configuration().component(origin).is_err())
        };
        let gone: Vec<Id> =
            self.parties.since(0).filter(|(_, party)| is_gone(party)).map(|(id, _)| id).collect();
        gone.into_iter().for_each(|id| _ = self.parties.remove(id));
    }

    /// The party that is the component from `origin`.
    pub(crate) fn party_of(&self, origin: Origin) -> Option<Id> {
        let node = self.configuration().component(origin).ok()?;
        let channel = node.subject()?;
        let mut waiting = self.parties.at((channel, node.kind() == Kind::Send)).iter();
        waiting.find(|&&id| self.parties.get(id).and_then(PendingParty::origin) == Some(origin)).copied()
    }
}

impl PendingParty {
    pub(crate) fn origin(&self) -> Option<Origin> {
        match self.source {
            Source::Component(origin) | Source::Replication(origin) => Some(origin),
            Source::Offer(_) => None,
        }
    }
}
