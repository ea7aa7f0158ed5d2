//! Moves the cursor.

use std::time::Duration;

use natcalc_calculus::event::{Ending, Event};

use super::{Replay, Stop};
use crate::trace::{Filter, Sieve, Step};

/// Whether a replay stops at the event. It passes over unfoldings and free channels.
pub(super) fn is_stop(event: &Event) -> bool {
    event.is_transition() || matches!(event, Event::Crash(_))
}

impl Replay {
    /// Takes the next transition or crash, and the unfoldings before it.
    ///
    /// # Errors
    ///
    /// Says why there is none.
    pub fn step(&mut self) -> Result<&Step, Stop> {
        self.forward(1)?;
        self.current().ok_or(Stop::Start)
    }

    /// Takes `count` transitions.
    ///
    /// # Errors
    ///
    /// Says why there are fewer.
    pub fn forward(&mut self, count: u64) -> Result<(), Stop> {
        let mut left = count;
        self.moving(|replay| {
            while left > 0 {
                left -= u64::from(is_stop(replay.cursor.peek()?.0));
                replay.advance(left == 0)?;
            }
            Ok(())
        })
    }

    /// Goes back by `count` transitions.
    ///
    /// # Errors
    ///
    /// With [`Stop::Start`] if there are fewer.
    pub fn back(&mut self, count: u64) -> Result<(), Stop> {
        if let (1, Some(previous)) = (count, self.cursor.previous()) {
            return self.goto(previous);
        }
        let (mut left, mut last) = (count, self.position());
        while last > self.cursor.start() {
            self.go_on()?;
            for (number, _) in self.cursor.block(last)?.iter().rev().filter(|(_, event)| is_stop(event)) {
                let Some(fewer) = left.checked_sub(1) else { return self.goto(*number) };
                left = fewer;
            }
            last = self.cursor.checkpoint_by(last - 1);
        }
        self.goto(0)?;
        if left == 0 { Ok(()) } else { Err(Stop::Start) }
    }

    /// Goes to just after the step with this number, or to the start if that is later.
    ///
    /// # Errors
    ///
    /// Says why the run does not get that far.
    pub fn goto(&mut self, number: u64) -> Result<(), Stop> {
        if number == self.position() && self.current.is_some() {
            return Ok(());
        }
        self.moving(|replay| {
            replay.reach(number.saturating_sub(1))?;
            if replay.position() < number { replay.advance(true) } else { Ok(()) }
        })
    }

    /// Goes to the last step that is not later than `time`.
    ///
    /// # Errors
    ///
    /// Says why the trace has no later step.
    pub fn goto_time(&mut self, time: Duration) -> Result<(), Stop> {
        let time = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        self.moving(|replay| {
            let known = replay.cursor.checkpoint_by_time(time);
            replay.reach(if replay.cursor.time() <= time { known.max(replay.position()) } else { known })?;
            while replay.cursor.peek()?.1 <= time {
                replay.advance(false)?;
            }
            Ok(())
        })
    }

    /// Goes to the end, and says how the run ended.
    ///
    /// # Errors
    ///
    /// Says what keeps the replay from getting there.
    pub fn finish(&mut self) -> Result<Ending, Stop> {
        match self.goto(u64::MAX) {
            Err(Stop::End(ending)) => Ok(ending),
            Err(stop) => Err(stop),
            Ok(()) => Ok(Ending::Stopped),
        }
    }

    /// Goes on to the next transition that passes one of `breakpoints`.
    ///
    /// # Errors
    ///
    /// Says why there is none.
    pub fn forward_to(&mut self, breakpoints: &[Filter]) -> Result<&Step, Stop> {
        let mut sieves: Vec<Sieve> = breakpoints.iter().cloned().map(Sieve::new).collect();
        self.moving(|replay| {
            while !replay.passes(&mut sieves)? {}
            Ok(())
        })?;
        self.current().ok_or(Stop::Start)
    }

    /// Goes back to the last transition before this one that passes one of `breakpoints`.
    ///
    /// # Errors
    ///
    /// With [`Stop::Start`] if there is none.
    pub fn back_to(&mut self, breakpoints: &[Filter]) -> Result<&Step, Stop> {
        let mut sieves: Vec<Sieve> = breakpoints.iter().cloned().map(Sieve::new).collect();
        let (mut last, mut found) = (self.position().saturating_sub(1), None);
        self.moving(|replay| {
            while found.is_none() && last > replay.cursor.start() && !sieves.is_empty() {
                found = replay.last_break(&mut sieves, last)?;
                last = replay.cursor.checkpoint_by(last - 1);
            }
            replay.goto(found.unwrap_or(0))
        })?;
        self.current().ok_or(Stop::Start)
    }

    /// The last step up to `last` that passes a sieve, since the checkpoint before.
    fn last_break(&mut self, sieves: &mut [Sieve], last: u64) -> Result<Option<u64>, Stop> {
        self.go_on()?;
        let mut candidates = self.cursor.block(last)?;
        let names = &self.cursor.lore.names;
        let is_watching = sieves.iter().any(|sieve| sieve.filter.is_watching());
        candidates.retain(|(number, event)| {
            is_watching
                || is_stop(event) && sieves.iter_mut().any(|sieve| sieve.admits(names, *number, event))
        });
        if !is_watching && !sieves.iter().any(|sieve| sieve.filter.needs_values()) {
            return Ok(candidates.last().map(|&(number, _)| number));
        }
        let mut found = None;
        for (number, _) in candidates {
            self.reach(number - 1)?;
            found = self.passes(sieves)?.then_some(number).or(found);
        }
        Ok(found)
    }

    /// Takes the next step, and says whether it passes a sieve.
    fn passes(&mut self, sieves: &mut [Sieve]) -> Result<bool, Stop> {
        let breaks = self.breaks(sieves)?;
        let watching = Vec::from_iter(sieves.iter().map(|sieve| &sieve.filter).filter(|it| it.is_watching()));
        if watching.is_empty() {
            return self.advance(breaks).map(|()| breaks);
        }
        Ok(!self.advance_watching(&watching, breaks)?.is_empty() || breaks)
    }

    /// Whether the next step passes a sieve that watches nothing.
    fn breaks(&mut self, sieves: &mut [Sieve]) -> Result<bool, Stop> {
        let number = self.position() + 1;
        for sieve in sieves {
            let (event, _, names) = self.cursor.peek()?;
            if is_stop(event)
                && sieve.admits(names, number, event)
                && (!sieve.filter.needs_values()
                    || sieve.filter.admits_value(self.cursor.describe()?.value.as_ref()))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Looks at other places, and comes back.
    pub(super) fn excursion<T>(
        &mut self,
        look: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let position = self.position();
        let seen = look(self);
        let control = std::mem::take(&mut self.control);
        let returned = self.goto(position);
        self.control = control;
        returned.and(seen)
    }

    pub(super) fn go_on(&self) -> Result<(), Stop> {
        if self.control.is_stopped() { Err(Stop::Interrupted) } else { Ok(()) }
    }

    /// To describe a step takes much longer than to take it, so only the last of a move is.
    #[inline]
    pub(super) fn advance(&mut self, describe: bool) -> Result<(), Stop> {
        self.go_on()?;
        let step = describe.then(|| self.cursor.describe()).transpose()?;
        self.cursor.advance().map(|()| self.current = step)
    }

    pub(super) fn reach(&mut self, number: u64) -> Result<(), Stop> {
        if number != self.position() {
            self.current = None;
            self.cursor.approach(number)?;
        }
        while self.position() < number {
            self.advance(false)?;
        }
        Ok(())
    }

    /// Makes a move, and describes the step at which it stopped if that came as a surprise.
    pub(super) fn moving<T>(&mut self, make: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        let moved = make(self);
        let position = self.position();
        if self.current.is_none() && position > self.cursor.start() {
            let control = std::mem::take(&mut self.control);
            let again = self.reach(position - 1).and_then(|()| self.advance(true));
            self.control = control;
            again?;
        }
        moved
    }
}
