//! `drop`, `delay` and `fault`.

use std::time::Duration;

use natcalc_network::debug::{DebugError, WhatIf};
use natcalc_runtime::replay::Stop;

use super::debugger::Debugger;

impl Debugger {
    pub(super) fn faults(&mut self) -> Result<(), String> {
        let faults = self.recording.as_ref()?.layout().faults();
        self.lines.extend((1..).zip(&faults).map(|(number, fault)| format!("fault {number}: {fault}")));
        if faults.is_empty() {
            Err("this run has no faults; `fault add` makes one".to_owned())
        } else {
            Ok(())
        }
    }

    pub(super) fn meddle(&mut self, step: Option<u64>, delay: Option<Duration>) -> Result<(), String> {
        let step = step.unwrap_or(self.replay.position());
        self.what_if(&delay.map_or(WhatIf::Drop(step), |delay| WhatIf::Delay(step, delay)))
    }

    pub(super) fn what_if(&mut self, change: &WhatIf) -> Result<(), String> {
        let recording = self.recording.as_mut().map_err(|cause| cause.clone())?;
        let (is_of_message, first) = match *change {
            // An arrival may be changed as early as its message is sent.
            WhatIf::Drop(_) | WhatIf::Delay(..) => (true, 0),
            WhatIf::RemoveFault(_) => (false, 0),
            _ => (false, self.replay.position()),
        };
        let meddled = recording.meddled() + usize::from(is_of_message);
        let parting =
            recording.what_if(&mut self.replay, change, &self.control).map_err(|error| match error {
                DebugError::Stop(Stop::End(_)) => {
                    "there is no such step; `goto end` shows the last".to_owned()
                }
                error => error.to_string(),
            })?;
        let undone = meddled.saturating_sub(recording.meddled());
        if undone > 0 {
            self.say(format_args!(
                "note: this undoes {undone} of your drops and delays, which came later in the run"
            ));
        }
        if std::mem::take(&mut self.has_taken) || parting.is_some_and(|step| step <= first) {
            self.say("note: the new run follows the scenario and its seed, and so undoes any `take`");
        }
        self.is_unsaved = true;
        match parting {
            Some(step) => {
                self.say(format_args!("this is a new run from step {step} on; `save FILE` keeps it"))
            }
            None => self.say("that changes no step of the run"),
        }
        let violations = self.violations(u64::MAX);
        self.lines.extend(violations.iter().map(|witnessed| witnessed.violation.to_string()));
        if violations.is_empty() { Err("it violates no property".to_owned()) } else { Ok(()) }
    }
}
