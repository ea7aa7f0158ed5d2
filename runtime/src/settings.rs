//! What a run is asked to do, as both schedulers read it.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use natcalc_calculus::AnyProgram;

use crate::engine::Common;
use crate::trace::{Header, Recording, Tape};
use crate::world::Environment;
use crate::{Control, Error, Limits};

/// Where a trace goes.
pub(crate) enum Target {
    File(PathBuf),
    Writer(Box<dyn Write + Send>),
}

pub(crate) struct Settings {
    pub(crate) trace: Option<Target>,
    pub(crate) check: bool,
    pub(crate) log_transitions: bool,
    pub(crate) limits: Limits,
    pub(crate) control: Control,
    pub(crate) environment: Vec<Environment>,
    pub(crate) seed: u64,
    pub(crate) speed: f64,
    pub(crate) zero: Option<SystemTime>,
    pub(crate) tick: Duration,
    pub(crate) fusion: bool,
    pub(crate) threads: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            trace: None,
            check: false,
            log_transitions: false,
            limits: Limits::default(),
            control: Control::new(),
            environment: Vec::new(),
            seed: 0,
            speed: 1.0,
            zero: None,
            tick: Duration::from_millis(100),
            fusion: true,
            threads: 1,
        }
    }
}

impl Settings {
    /// Starts the recorder, if there is anything for it to do.
    pub(crate) fn prepare(&mut self, program: &AnyProgram, simulated: bool) -> Result<Arc<Common>, Error> {
        let mut tape = None;
        if self.trace.is_some() || self.check || self.log_transitions {
            let header = Header::new(program, simulated, self.seed)?;
            let file = match self.trace.take() {
                Some(Target::File(path)) => {
                    let target = path.display().to_string();
                    match File::create(&path) {
                        Ok(file) => Some((target, Box::new(file) as Box<dyn Write + Send>)),
                        Err(source) => return Err(Error::Trace { target, source }),
                    }
                }
                Some(Target::Writer(writer)) => Some(("its writer".to_owned(), writer)),
                None => None,
            };
            let check = self.check.then(|| program.clone());
            tape = Some(Tape::start(Recording { header, file, check, log: self.log_transitions })?);
        }
        Ok(Common::new(tape, self.control.clone(), self.limits))
    }
}
