//! `why`, and the violations that it may be asked about.

use natcalc_network::debug::Witnessed;
use natcalc_runtime::replay::{Explanation, Stop};

use super::command::Subject;
use super::debugger::{Debugger, WIDTH};

/// How many causes are shown, unless a count is given.
const CAUSES: u64 = 12;

impl Debugger {
    pub(super) fn violations(&mut self, last: u64) -> Vec<Witnessed> {
        self.recording
            .as_ref()
            .map(|recording| recording.violations(&mut self.replay, last))
            .unwrap_or_default()
    }

    /// The first after the cursor, or else the first of all.
    pub(super) fn next_violation(&mut self) -> Result<Witnessed, String> {
        let (all, position) = (self.violations(u64::MAX), self.replay.position());
        let next = all.iter().find(|witnessed| witnessed.found > position).or(all.first());
        next.cloned().ok_or_else(|| match (self.replay.recorded([u64::MAX]), &self.recording) {
            (Err(stop @ Stop::Unreadable(_)), _) => {
                format!("no violation so far, and {}", self.explain(&stop))
            }
            (Err(Stop::Interrupted), _) => Stop::Interrupted.to_string(),
            (_, Err(cause)) => cause.clone(),
            _ => "this run violates no property".to_owned(),
        })
    }

    /// The violation that `why` is about, if any: one that is found here, or at either end the first.
    fn violation(&mut self, subject: Subject) -> Result<Option<Witnessed>, String> {
        if self.recording.is_err() && subject == Subject::Here {
            return Ok(None);
        }
        let position = self.replay.position();
        let past = self.violations(position);
        let here = past.iter().find(|witnessed| witnessed.found == position);
        match (subject, here) {
            (Subject::Step(_), _) => Ok(None),
            (_, Some(here)) => Ok(Some(here.clone())),
            (Subject::Violation, _) => {
                past.last().cloned().map_or_else(|| self.next_violation(), Ok).map(Some)
            }
            _ if self.replay.current().is_none() => self.next_violation().map(Some),
            _ => {
                let is_last = matches!(self.replay.recorded([position + 1]), Err(Stop::End(_)));
                Ok(past.into_iter().next().filter(|_| is_last && self.replay.failure().is_none()))
            }
        }
    }

    pub(super) fn why(&mut self, all: bool, subject: Subject, count: Option<u64>) -> Result<(), String> {
        let (count, position) = (count.unwrap_or(CAUSES), self.replay.position());
        let violation = if matches!(subject, Subject::Step(_)) { None } else { self.violation(subject)? };
        let (name, steps) = match (subject, violation, self.replay.failure().filter(|&step| step < position))
        {
            (Subject::Step(step), ..) => (step.to_string(), vec![step]),
            (_, Some(Witnessed { violation, steps, .. }), _) => {
                self.say(violation);
                ("violation".to_owned(), steps)
            }
            (.., Some(step)) => {
                self.say(format_args!("a process has failed after step {step}"));
                (step.to_string(), vec![step])
            }
            _ => (position.to_string(), vec![position]),
        };
        let last = *steps
            .last()
            .ok_or("no node has reported an event that bears on it; `fault` lists the faults")?;
        let Some(recording) = self.recording.as_ref().ok().filter(|_| !all) else {
            return self.causes(last, count);
        };
        let story = recording.story(&mut self.replay, &steps, usize::try_from(count).unwrap_or(usize::MAX));
        let story = story.map_err(|stop| self.unanswered(last, stop))?;
        self.lines.extend(story.to_string().lines().map(str::to_owned));
        let earlier = format!("`why {name} {}` goes further back, and ", count.max(1).saturating_mul(4));
        self.say(format_args!(
            "{}`why all STEP` shows internal steps",
            if story.complete { "" } else { &earlier }
        ));
        Ok(())
    }

    fn unanswered(&mut self, number: u64, stop: Stop) -> String {
        match stop {
            Stop::Start => "the start of the run has no causes; `step` takes the first transition".to_owned(),
            Stop::End(_) => format!("there is no step {number}; `goto end` shows the last"),
            stop => self.explain(&stop),
        }
    }

    /// The latest causes of a step, with nothing folded.
    fn causes(&mut self, number: u64, count: u64) -> Result<(), String> {
        let Explanation { step, causes, complete, derivation, .. } = self
            .replay
            .why(number, usize::try_from(count).unwrap_or(usize::MAX))
            .map_err(|stop| self.unanswered(number, stop))?;
        self.say(format_args!("{step:.WIDTH$}"));
        self.say(if causes.is_empty() && complete {
            "no other communication led to it"
        } else {
            "because, latest first:"
        });
        for cause in &causes {
            let effects: Vec<String> =
                cause.effects.iter().map(|(role, step)| format!("{role} {step}")).collect();
            self.say(format_args!("{:.WIDTH$}", cause.step));
            self.say(format_args!("{:26}{}", "", effects.join(", ")));
        }
        if !complete {
            self.say(format_args!(
                "and earlier steps; `why {}{number} {}` shows more",
                if self.recording.is_ok() { "all " } else { "" },
                count.max(1).saturating_mul(4)
            ));
        }
        if !derivation.is_empty() {
            self.say("by these rules, where Q is all else:");
            self.lines.extend(derivation.iter().map(|inference| format!("  {inference}")));
        }
        Ok(())
    }
}
