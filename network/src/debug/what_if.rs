//! Changes one thing, and runs the network again.
//!
//! A simulation is a function of its scenario and its seed, so the new run is the old one up to the change.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use natcalc_runtime::replay::{Replay, Stop};
use natcalc_runtime::{Control, Error, Runtime};
use parking_lot::Mutex;

use super::{DebugError, Prepared, Recording};
use crate::input::{Fault, InputError, Scenario, Time};
use crate::layout::Layout;
use crate::remark::Meddling;

/// A change to a run. A message is named by a step: that of its sending for all who would get it, or
/// that of one arrival.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhatIf {
    /// The message never arrives, even on an ordered lane.
    Drop(u64),
    /// It takes so much longer. On an ordered lane it holds up those behind it.
    Delay(u64, Duration),
    /// A fault begins just after the cursor.
    AddFault {
        /// Its keys but the times, as in `kind = "crash", nodes = ["node-1"]`.
        keys: String,
        /// How long it lasts, or for good.
        length: Option<Duration>,
    },
    /// The one of the [faults](crate::Layout::faults) with this index ends just after the cursor.
    EndFault(usize),
    /// It never begins.
    RemoveFault(usize),
}

struct Rerun {
    trace: Vec<u8>,
    scenario: Scenario,
    meddling: Vec<Meddling>,
    layout: Arc<Layout>,
}

#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Vec<u8>>>);

impl Write for Memory {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn refuse<T>(cause: impl std::fmt::Display) -> Result<T, DebugError> {
    Err(InputError::new(cause).into())
}

impl Recording {
    /// How many drops and delays the run has. A change undoes those that lie after it.
    pub fn meddled(&self) -> usize {
        self.meddling.len()
    }

    /// Makes the run with `change`, and puts it in the place of the old one, here and in `replay`. Returns
    /// the first step in which they differ, if any. `control` can interrupt it.
    ///
    /// # Errors
    ///
    /// Fails if the run was not simulated, or the change does not fit it. All then stays as it was.
    pub fn what_if(
        &mut self,
        replay: &mut Replay,
        change: &WhatIf,
        control: &Control,
    ) -> Result<Option<u64>, DebugError> {
        let Rerun { trace, scenario, meddling, layout } = self.run_again(replay, change, control)?;
        let parting = replay.switch_to(trace)?;
        (self.scenario, self.meddling, self.layout) = (scenario, meddling, layout);
        Ok(parting)
    }

    /// The trace of the run with `change`. This one stays.
    ///
    /// # Errors
    ///
    /// As for [`what_if`](Self::what_if).
    pub fn rerun(
        &self,
        replay: &mut Replay,
        change: &WhatIf,
        control: &Control,
    ) -> Result<Vec<u8>, DebugError> {
        self.run_again(replay, change, control).map(|rerun| rerun.trace)
    }

    fn run_again(
        &self,
        replay: &mut Replay,
        change: &WhatIf,
        control: &Control,
    ) -> Result<Rerun, DebugError> {
        if !replay.header().simulated {
            return refuse("this run went by the real clock, so it cannot be made again; simulate one");
        }
        let (scenario, meddling) = match *change {
            WhatIf::Drop(step) => self.meddle(replay, step, None),
            WhatIf::Delay(step, delay) => self.meddle(replay, step, Some(delay)),
            // A nanosecond later would still be this instant, and could reorder its steps.
            _ => self.change_faults(replay.time() + Duration::from_micros(1), change),
        }?;
        let memory = Memory::default();
        let runtime = Runtime::new().control(control).trace_to(memory.clone());
        let Prepared { runtime, program, layout, .. } = (self.prepare)(&scenario, meddling.clone(), runtime)?;
        runtime.simulate(program).or_else(Error::into_outcome)?;
        if control.is_stopped() {
            return Err(Stop::Interrupted.into());
        }
        let trace = std::mem::take(&mut *memory.0.lock());
        Ok(Rerun { trace, scenario, meddling, layout })
    }

    fn meddle(
        &self,
        replay: &mut Replay,
        number: u64,
        delay: Option<Duration>,
    ) -> Result<(Scenario, Vec<Meddling>), DebugError> {
        self.visit(replay, number)?;
        let Some(step) = self.message_of(replay, number) else {
            return refuse(format_args!("step {number} neither sends nor receives a message between nodes"));
        };
        let steps = replay.recorded([step, number])?;
        let to = steps.get(&number).filter(|_| number != step).and_then(|arrival| self.node_at(arrival));
        let time = steps.get(&step).map_or(Duration::ZERO, |sent| sent.time);
        // A later step will not be the same.
        let earlier = self.meddling.iter().copied().filter(|it| it.step <= step);
        Ok((self.scenario.clone(), earlier.chain([Meddling { step, time, to, delay }]).collect()))
    }

    fn change_faults(&self, now: Duration, change: &WhatIf) -> Result<(Scenario, Vec<Meddling>), DebugError> {
        let (mut faults, entries) = (self.scenario.keys()?.faults, self.layout.timetable.entries());
        let mut since = now;
        match *change {
            WhatIf::EndFault(at) | WhatIf::RemoveFault(at) if at >= faults.len().min(entries.len()) => {
                return refuse(format_args!("there is no fault {}", at.saturating_add(1)));
            }
            WhatIf::EndFault(at) if !(entries[at].from < now && now < entries[at].until) => {
                return refuse(format_args!("fault {} is not under way here", at + 1));
            }
            WhatIf::EndFault(at) => faults[at].until = Some(Time::At(now)),
            WhatIf::RemoveFault(at) => {
                faults.remove(at);
                since = entries[at].from;
            }
            WhatIf::AddFault { .. } if now >= self.layout.duration => {
                return refuse("the run is over here, so a fault would never strike; go back first");
            }
            WhatIf::AddFault { ref keys, length } => {
                let mut alone = Scenario::default();
                alone.set(&format!("faults = [{{ {keys} }}]"))?;
                let until = length.map(|length| Time::At(now.saturating_add(length)));
                faults.extend(alone.keys()?.faults.into_iter().map(|it| Fault {
                    from: Time::At(now),
                    until,
                    ..it
                }));
            }
            WhatIf::Drop(_) | WhatIf::Delay(..) => {}
        }
        let earlier = self.meddling.iter().copied().filter(|it| it.time < since);
        Ok((self.scenario.with_faults(&faults)?, earlier.collect()))
    }
}
