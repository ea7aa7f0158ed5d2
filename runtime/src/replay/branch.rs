//! Leaves the recorded run for another.

use std::io::{self, Write};

use natcalc_calculus::event::{Ending, Event, Origin, Party};
use natcalc_calculus::interpreter::{ChannelId, DataExt, LabelId, Refusal};
use natcalc_calculus::value::Data;
use rustc_hash::FxHashMap;

use super::cursor::Cursor;
use super::enabled::bring_out;
use super::{Alternative, Replay, Stop};
use crate::rehearsal::{Act, Rehearsal, Scribe, Stepper};
use crate::trace::{Header, Step, StepKind, TraceError, TraceReader, TraceWriter, parting};

/// How many steps a branch may have of its own.
const STEPS: u64 = 1_000_000;

impl Replay {
    /// Takes `alternative`, which [`enabled`](Self::enabled) gave here, and goes on from there. The
    /// new run replaces the old one in this replay, and the cursor stands after the new step.
    ///
    /// The new run keeps to the recorded steps where it still can, and else takes the oldest first.
    /// Of the environment there is only the recording: it offers the recorded inputs whose channels
    /// are still there, takes the outputs, and answers for the clock. The run ends within a million
    /// steps.
    ///
    /// # Errors
    ///
    /// Fails if the step is not enabled here, or the trace cannot be read again.
    pub fn take(&mut self, alternative: &Alternative) -> Result<&Step, Stop> {
        if alternative.recorded {
            self.goto(alternative.step.number)?;
            return self.current().ok_or(Stop::Start);
        }
        let mut stepper =
            self.excursion(|replay| replay.reach(alternative.fork).map(|()| replay.stepper()))?;
        // The program may be another than the recorded one.
        let (position, &Header { simulated, seed, .. }) = (alternative.fork, self.header());
        let header = Header::new(&self.program, simulated, seed)
            .map_err(|error| TraceError::from(io::Error::other(error)))?;
        let control = self.control.clone();
        let trace = self.cursor.reread(|events| -> Result<Vec<u8>, Stop> {
            let mut writer = TraceWriter::new(Vec::new(), &header).map_err(TraceError::from)?;
            let (mut steps, mut labels) = (0, Vec::new());
            while steps < position {
                let event = events.next().ok_or(Stop::Start)??;
                steps += u64::from(event.is_step());
                writer.write(&event).map_err(TraceError::from)?;
                if let Event::Label { parent, segment } = event {
                    labels.push((parent, segment));
                }
            }
            stepper.scribe = Some(Scribe::after(labels.len() as u32));
            bring_out(&mut stepper);
            deviate(&mut stepper, &alternative.step).map_err(|_| Stop::NotEnabled)?;
            let (rehearsal, took_input) = (
                Rehearsal::resume(stepper),
                (alternative.step.kind == StepKind::Input).then_some(alternative.step.number),
            );
            let mut branch = Follower {
                rehearsal,
                fork: position,
                steps,
                labels,
                renumbered: FxHashMap::default(),
                took_input,
            };
            let mut recorded = events.map_while(Result::ok);
            loop {
                let ending = branch.proceed(recorded.next(), header.simulated);
                let made =
                    branch.rehearsal.stepper.scribe.iter_mut().flat_map(|scribe| scribe.events.drain(..));
                let is_over = ending.is_some();
                made.chain(ending.map(Event::End))
                    .try_for_each(|event| writer.write(&event))
                    .map_err(TraceError::from)?;
                if is_over {
                    return Ok(writer.finish().map_err(TraceError::from)?);
                } else if control.is_stopped() {
                    return Err(Stop::Interrupted);
                }
            }
        })??;
        self.restart(trace)?;
        self.goto(alternative.step.number)?;
        self.current().ok_or(Stop::Start)
    }

    /// Puts `trace`, another run of the program, in the place of this one. Returns the first step in
    /// which they differ, if any. The cursor stays, or goes back to just before that.
    ///
    /// # Errors
    ///
    /// Fails if one of the traces cannot be read.
    pub fn switch_to(&mut self, trace: Vec<u8>) -> Result<Option<u64>, Stop> {
        let new = TraceReader::new(&trace[..])?.map_while(Result::ok);
        let parting = self.cursor.reread(|old| parting(old.map_while(Result::ok), new))?;
        let position = parting.map_or(u64::MAX, |step| step - 1).min(self.position());
        self.restart(trace)?;
        self.goto(position).map(|()| parting)
    }

    fn restart(&mut self, trace: Vec<u8>) -> Result<(), TraceError> {
        let mut cursor = Cursor::new(Box::new(io::Cursor::new(trace)), &self.program)?;
        cursor.memory = self.cursor.memory;
        (self.cursor, self.current) = (cursor, None);
        Ok(())
    }

    /// Writes the whole run as a trace, whatever the cursor's place. One that was cut short stays so.
    ///
    /// # Errors
    ///
    /// Fails if `out` does, or if the trace is damaged.
    pub fn save(&mut self, out: impl Write) -> io::Result<()> {
        let mut writer = TraceWriter::new(out, self.header())?;
        let copied = self.cursor.reread(|events| {
            let mut whole = events.filter(|event| !matches!(event, Err(TraceError::CutShort { .. })));
            whole.try_for_each(|event| writer.write(&event.map_err(io::Error::other)?))
        });
        copied.map_err(io::Error::other)??;
        writer.finish().map(drop)
    }
}

fn deviate(stepper: &mut Stepper, step: &Step) -> Result<(), Refusal> {
    match (&step.kind, &step.origins[..], &step.value) {
        (StepKind::Communication, &[send, receive], _) => stepper.communicate(send, receive),
        (StepKind::Output, &[send], _) => stepper.output(send).map(drop),
        (StepKind::Input, &[receive], Some(value)) => stepper.input(receive, value.data()),
        _ => Err(Refusal::Apart),
    }
}

/// A run that follows a recording from which it has deviated.
struct Follower {
    rehearsal: Rehearsal,
    /// The last step that the two share.
    fork: u64,
    /// How many steps of the recording have been read, and its labels.
    steps: u64,
    labels: Vec<(LabelId, String)>,
    /// The new numbers of the recorded steps after the fork that were taken again.
    renumbered: FxHashMap<u64, u64>,
    /// The step of the deviation, if it has used up the input that the recording goes on with.
    took_input: Option<u64>,
}

impl Follower {
    /// Follows the next recorded event, or goes on alone after the last. Says if the run ends.
    fn proceed(&mut self, recorded: Option<Event>, simulated: bool) -> Option<Ending> {
        if let Some(ending) = self.halt() {
            return Some(ending);
        }
        match recorded {
            Some(Event::Label { parent, segment }) => self.labels.push((parent, segment)),
            Some(Event::Time(time)) => {
                self.settle(time, simulated);
                self.rehearsal.stepper.set_time(time);
            }
            Some(Event::Answer(_) | Event::Remark { .. }) => {}
            Some(Event::End(Ending::Stopped)) => {
                self.settle(self.rehearsal.stepper.time, true);
                return self.halt().or(Some(Ending::Stopped));
            }
            Some(Event::End(_)) | None => {
                self.settle(u64::MAX, true);
                return self.halt().or(Some(Ending::Quiescent));
            }
            Some(event) => {
                self.steps += 1;
                let again = self.follow(&event);
                self.renumbered.extend(again.map(|step| (self.steps, step)));
            }
        }
        None
    }

    fn halt(&self) -> Option<Ending> {
        let failure = self.rehearsal.failures.first().map(|(_, text)| Ending::Failed(text.clone()));
        let is_long = self.rehearsal.configuration().steps() > self.fork + STEPS;
        let limit = is_long.then(|| format!("the new run goes on for more than {STEPS} steps"));
        failure.or(self.rehearsal.jam.clone().or(limit).map(Ending::Limit))
    }

    /// Answers the timers up to `time`. If `fully`, it takes every other act too, as a simulation
    /// does before time passes.
    fn settle(&mut self, time: u64, fully: bool) {
        while self.halt().is_none() {
            let is_due = self.rehearsal.next_due().is_some_and(|due| due <= time);
            match self.rehearsal.oldest().filter(|&act| fully && act != Act::Tick) {
                Some(act) => self.rehearsal.perform(act),
                None if is_due => self.rehearsal.perform(Act::Tick),
                None => break,
            }
        }
    }

    fn renumber(&self, step: u64) -> Option<u64> {
        if step <= self.fork { Some(step) } else { self.renumbered.get(&step).copied() }
    }

    fn origin(&self, party: Party) -> Option<Origin> {
        Some(Origin { step: self.renumber(party.origin.step)?, ..party.origin })
    }

    /// The step at which `origin` has already met `partner`, or moved alone.
    fn taken(&self, origin: Origin, partner: Option<Origin>) -> Option<u64> {
        let &(step, met) = self.rehearsal.stepper.scribe.as_ref()?.used.get(&origin)?;
        (met == partner).then_some(step)
    }

    /// Takes a recorded step again if that is possible, and returns its new number.
    fn follow(&mut self, event: &Event) -> Option<u64> {
        match *event {
            Event::Free { name } => {
                self.rehearsal.stepper.admit(self.segments(name).last().map(String::as_str));
                Some(self.rehearsal.configuration().steps())
            }
            Event::Crash(label) => {
                self.rehearsal.crash(&self.segments(label));
                None
            }
            Event::Unfold(party) | Event::Open { scope: party, .. } => self.taken(self.origin(party)?, None),
            Event::Communicate { send, receive, .. } => {
                self.pass(self.origin(send)?, Some(self.origin(receive)?))
            }
            Event::Output { send, .. } => self.pass(self.origin(send)?, None),
            Event::Input { .. } if self.took_input.is_some() => self.took_input.take(),
            Event::Input { receive, channel, ref value } => self.offer(receive, channel, value),
            _ => None,
        }
    }

    fn pass(&mut self, send: Origin, receive: Option<Origin>) -> Option<u64> {
        let configuration = self.rehearsal.configuration();
        let Ok((channel, _)) = configuration.send(send) else { return self.taken(send, receive) };
        let partner = match receive {
            Some(receive) if configuration.receive(receive).ok()?.0 == channel => {
                Some(self.rehearsal.party_of(receive)?)
            }
            None if configuration.is_public(channel) => None,
            _ => return None,
        };
        Some(self.rehearsal.reenact(Act::Pass(self.rehearsal.party_of(send)?, partner)))
    }

    fn offer(&mut self, receive: Party, channel: ChannelId, value: &Data) -> Option<u64> {
        let public =
            |id: ChannelId| self.renumber(id).filter(|&id| self.rehearsal.configuration().is_public(id));
        value.channels().into_iter().try_for_each(|id| public(id).map(drop))?;
        let (channel, value) = (public(channel)?, value.rename(&mut |id| public(id).unwrap_or_default()));
        let offer = self.rehearsal.offer(channel, value);
        let receive = self.origin(receive)?;
        self.rehearsal.configuration().receive(receive).ok().filter(|&(subject, _)| subject == channel)?;
        Some(self.rehearsal.reenact(Act::Pass(offer, Some(self.rehearsal.party_of(receive)?))))
    }

    fn segments(&self, mut label: LabelId) -> Vec<String> {
        let mut segments = Vec::new();
        while let Some((parent, segment)) = label.0.checked_sub(1).and_then(|at| self.labels.get(at as usize))
        {
            segments.push(segment.clone());
            // A parent that is not older could close a cycle.
            label = if *parent < label { *parent } else { LabelId::ROOT };
        }
        segments.reverse();
        segments
    }
}
