//! Helpers that several test files share.

pub(crate) mod clusters;
pub(crate) mod imports;
pub(crate) mod nodes;
pub(crate) mod probe;
pub(crate) mod relays;
pub(crate) mod scripts;
pub(crate) mod studies;
pub(crate) mod terms;
pub(crate) mod variants;

use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use natcalc::calculus::event::Event;
use natcalc::ouroboros::{Network, Praos, Protocol, Scenario, Statistics, Topology};
use natcalc::trace::TraceReader;
use natcalc::{AnyProgram, Outcome, Runtime, Value};

/// A trace in memory.
#[derive(Clone, Default)]
pub(crate) struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.0.lock().unwrap().clone()
    }

    pub(crate) fn events(&self) -> Vec<Event> {
        TraceReader::new(&self.bytes()[..]).unwrap().map(Result::unwrap).collect()
    }

    /// Checks the trace, and returns its number of transitions.
    pub(crate) fn check(&self, program: &AnyProgram) -> u64 {
        let checked = TraceReader::new(&self.bytes()[..]).unwrap().check(program.clone());
        assert!(checked.is_ok(), "{checked:?}");
        checked.transitions
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn tokio(threads: usize) -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_time().build().unwrap()
}

/// The outcome on Tokio, and those of eight seeds, all checked.
pub(crate) fn everywhere(program: &AnyProgram) -> Vec<Outcome> {
    let real = tokio(3).block_on(Runtime::new().check(true).speed(20.0).run(program.clone())).unwrap();
    (0..8)
        .map(|seed| Runtime::new().check(true).seed(seed).simulate(program.clone()).unwrap())
        .chain([real])
        .collect()
}

/// What was sent on `out`, sorted.
pub(crate) fn sorted<T: Value + Ord>(outcome: &Outcome) -> Vec<T> {
    let mut values = outcome.values("out").unwrap();
    values.sort();
    values
}

/// No wait lasts longer.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for something that another process does.
#[track_caller]
pub(crate) fn until<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        match found() {
            Some(found) => return found,
            None => assert!(began.elapsed() < PATIENCE, "it did not come about"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A file or folder of other people's data, which is no part of the project.
pub(crate) fn outside_data(path: &str) -> PathBuf {
    let folder = std::env::var("NATCALC_DATA").expect("NATCALC_DATA is not set; see tests/README.md");
    let path = project(&folder).join(path);
    assert!(path.exists(), "{} is not there; see tests/README.md", path.display());
    path
}

pub(crate) fn scenario(name: &str) -> Scenario {
    Scenario::read(project(&format!("examples/scenarios/{name}.toml"))).unwrap()
}

pub(crate) fn simulate_on<P: Protocol>(
    scenario: &Scenario,
    topology: Topology,
    seed: u64,
    runtime: Runtime,
) -> Statistics {
    let network = Network::<P>::new(scenario, topology, seed).unwrap();
    let (runtime, observation) = network.install(runtime);
    assert_eq!(runtime.simulate(network.program()).unwrap().ending, natcalc::Ending::Quiescent);
    observation.statistics()
}

pub(crate) fn praos(scenario: &Scenario, seed: u64) -> Statistics {
    simulate_on::<Praos>(scenario, scenario.load_topology(seed).unwrap(), seed, Runtime::new())
}

/// What a command did.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Ran {
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{self:?}"))
    }

    /// Asserts the exit code, and that `text` was printed.
    #[track_caller]
    pub(crate) fn gave(self, code: i32, text: &str) -> Self {
        assert!(
            self.code == code && (self.out.contains(text) || self.err.contains(text)),
            "expected {code} and `{text}`: {self:#?}"
        );
        assert!(!self.err.contains("panicked at"), "{self:#?}");
        self
    }
}

/// A folder to run commands in.
pub(crate) struct Folder(pub(crate) tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// `line` begins with `natcalc` or the name of an example, which a plain `cargo test` builds.
    pub(crate) fn command(&self, line: &str) -> Command {
        let (words, natcalc) = (shlex::split(line).unwrap(), Path::new(env!("CARGO_BIN_EXE_natcalc")));
        let example = natcalc.with_file_name("examples").join(&words[0]);
        let mut command = Command::new(if words[0] == "natcalc" { natcalc } else { &example });
        command.args(&words[1..]).current_dir(self.0.path());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    /// The same with `input` on standard input.
    pub(crate) fn feed(&self, line: &str, input: &str) -> Ran {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_bytes()).and_then(|()| file.rewind()).unwrap();
        let output =
            self.command(line).stdin(file).output().expect("`cargo build --examples` makes the examples");
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }
}
