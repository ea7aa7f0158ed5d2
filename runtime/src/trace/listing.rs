//! Turns events into steps that can be read. It needs no program.

use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::{Checker, Rejection};
use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{ChannelId, CheckerExt};
use natcalc_calculus::theory::System;

use super::{Filter, Names, Sieve, Step};

/// Follows a trace, and gives a [`Step`] for each transition, crash and end.
#[must_use]
pub struct Listing {
    system: System,
    complete: bool,
    sieve: Sieve,
    names: Names,
    /// A bit for each step, set while the step's channel is private.
    private: Vec<u64>,
    checker: Option<Result<Checker, Box<Rejection>>>,
    steps: u64,
    time: u64,
}

impl Listing {
    /// A listing of the transitions of `system`.
    pub fn new(system: System) -> Self {
        Self {
            system,
            complete: false,
            sieve: Sieve::default(),
            names: Names::default(),
            private: Vec::new(),
            checker: None,
            steps: 0,
            time: 0,
        }
    }

    /// A listing of every step, even those that are no transitions.
    pub fn complete() -> Self {
        Self { complete: true, ..Self::new(System::Basic) }
    }

    /// Gives only the steps that pass `filter`.
    pub fn filter(self, filter: Filter) -> Self {
        Self { sieve: Sieve::new(filter), ..self }
    }

    /// Runs `program` alongside, to give the values of communications. A trace holds only their
    /// digests. The values end where the program [differs](Self::rejection) from the trace.
    pub fn with_values(self, program: impl Into<AnyProgram>) -> Self {
        Self { checker: Some(Ok(Checker::new(&program.into()))), ..self }
    }

    /// The step at which the program could not follow the trace, if there has been one.
    pub fn rejection(&self) -> Option<&Rejection> {
        self.checker.as_ref()?.as_ref().err().map(|rejection| &**rejection)
    }

    /// Whether the filter's range of steps has been passed.
    pub fn is_done(&self) -> bool {
        self.sieve.filter.ends_by(self.steps)
    }

    /// Takes the next event, and returns its step if that is listed.
    pub fn step(&mut self, event: &Event) -> Option<Step> {
        self.steps += u64::from(event.is_step());
        self.names.learn(self.steps, event);
        let mut opened = Vec::new();
        let listed = match *event {
            Event::Time(time) => {
                self.time = time;
                false
            }
            Event::Open { .. } if self.system == System::Proper => {
                self.private.resize(self.steps as usize / 64 + 1, 0);
                self.private[self.steps as usize / 64] |= 1 << (self.steps % 64);
                false
            }
            Event::Output { ref value, .. } => {
                opened = value.channels();
                opened.retain(|&id| self.publish(id));
                true
            }
            Event::Label { .. } | Event::Answer(_) | Event::Remark { .. } => false,
            Event::Free { .. } | Event::Unfold(_) => self.complete,
            _ => true,
        };
        let wanted = listed && self.sieve.admits(&self.names, self.steps, event);
        let mut sent = None;
        if let Some(Ok(checker)) = &mut self.checker {
            if let (true, Event::Communicate { send, .. }) = (wanted, event) {
                sent = checker.configuration().component(send.origin).ok().and_then(|send| send.data().ok());
            }
            if let Err(rejection) = checker.accept(event) {
                (self.checker, sent) = (Some(Err(rejection)), None);
            }
        }
        let mut step = wanted.then(|| self.names.step(self.steps, self.time, event))??;
        step.opened = opened.into_iter().map(|id| self.names.channel(id)).collect();
        step.value = step.value.or(sent.map(|sent| self.names.payload(sent)));
        self.sieve.filter.admits_value(step.value.as_ref()).then_some(step)
    }

    fn publish(&mut self, id: ChannelId) -> bool {
        let bit = 1 << (id % 64);
        self.private
            .get_mut((id / 64) as usize)
            .is_some_and(|word| std::mem::replace(word, *word & !bit) & bit != 0)
    }
}
