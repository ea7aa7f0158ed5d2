//! What a study has done, as lines of JSON that are only ever added to. The other files are made from it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use natcalc_calculus::value::plain;
use serde::{Deserialize, Serialize};

use super::grid::{Grid, Planner};
use crate::cli::crew::{Allowance, Answer, Job, Subject, Task, Verdict, fresh_name, hash};
use crate::cli::exit::{Failure, Status, unwritable, warn};

const FILE: &str = "journal.jsonl";
const FORMAT: u32 = 1;
/// A point with a higher number is damaged, and would leave none for new ones.
const LAST_NUMBER: usize = usize::MAX / 2;
const RELEASE: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
struct Header {
    #[serde(rename = "natcalc-study")]
    format: u32,
    #[serde(default)]
    name: String,
    #[serde(default)]
    release: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Line {
    Point { number: usize, at: BTreeMap<String, String>, nature: Nature },
    Run(Run),
}

/// All that a point's results depend on.
#[derive(PartialEq, Serialize, Deserialize)]
struct Nature {
    program: String,
    revision: u32,
    scenario: String,
    topology: Option<String>,
    check: bool,
}

#[derive(Serialize, Deserialize)]
struct Run {
    point: usize,
    seed: u64,
    /// If it was the allowance that ended it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    allowance: Option<Allowance>,
    answer: Answer,
}

impl Nature {
    fn of(subject: &Subject) -> Self {
        let (program, scenario) = (subject.program.clone(), subject.scenario.body.to_string());
        let topology = subject.topology.as_ref().map(|text| text.name.clone());
        Self { program, revision: subject.revision, scenario, topology, check: subject.check }
    }

    /// How the folder's differs from `now`.
    fn difference(&self, now: &Self) -> Option<String> {
        let only =
            |a: &str, b: &str| a.lines().find(|line| !b.lines().any(|it| it == *line)).map(str::to_owned);
        Some(if self.program != now.program {
            format!("it is of `{}`, and not of `{}`", self.program, now.program)
        } else if self.revision != now.revision {
            format!(
                "it is of revision {} of `{}`, and this is revision {}",
                self.revision, self.program, now.revision
            )
        } else if self.topology != now.topology {
            "it has another topology".to_owned()
        } else if self.check != now.check {
            format!("its runs are {} --check", if self.check { "with" } else { "without" })
        } else if self.scenario != now.scenario {
            match (only(&self.scenario, &now.scenario), only(&now.scenario, &self.scenario)) {
                (Some(old), Some(new)) => format!("its scenario has `{old}`, and this one `{new}`"),
                (Some(old), None) => format!("only its scenario has `{old}`"),
                (None, new) => format!("its scenario lacks `{}`", new.unwrap_or_default()),
            }
        } else {
            return None;
        })
    }
}

pub(super) struct Journal<'a> {
    grid: &'a Grid,
    subjects: &'a [Subject],
    path: PathBuf,
    file: BufReader<File>,
    length: u64,
    /// Tells the study from all others on a server.
    pub(super) name: String,
    /// The number that the journal has for each point of the grid, and the reverse.
    numbers: Vec<usize>,
    points: BTreeMap<usize, usize>,
    /// Where the line of each run of the grid begins, or 0.
    offsets: Vec<u64>,
    pub(super) done: usize,
    pub(super) failed: usize,
    /// The runs that it has of other values and seeds.
    pub(super) others: usize,
}

fn lock(folder: &Path, path: &Path) -> Result<File, Failure> {
    if !path.exists() && fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
        let folder = folder.display();
        return Err(Failure::bad_input(format!(
            "{folder} holds something other than a study; choose another --out"
        )));
    }
    fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
    let file = OpenOptions::new().read(true).append(true).create(true).open(path);
    let file = file.map_err(|error| unwritable(path, &error))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(Failure::bad_input(format!("another `sweep` is at work in {}", folder.display())))
        }
        // Some file systems have no locks.
        _ => Ok(file),
    }
}

impl<'a> Journal<'a> {
    /// Nothing is written to a folder that is refused.
    pub(super) fn open(
        folder: &Path,
        grid: &'a Grid,
        subjects: &'a [Subject],
        planner: &mut Planner<'_>,
    ) -> Result<Self, Failure> {
        let path = folder.join(FILE);
        let (file, offsets) =
            (BufReader::new(lock(folder, &path)?), vec![0; subjects.len() * grid.seed_count()]);
        let (name, numbers, points) = (fresh_name(), vec![usize::MAX; subjects.len()], BTreeMap::new());
        let mut journal = Self {
            grid,
            subjects,
            path,
            file,
            length: 0,
            name,
            numbers,
            points,
            offsets,
            done: 0,
            failed: 0,
            others: 0,
        };
        let unused = journal.read(planner).map_err(|cause| {
            Failure::bad_input(format!(
                "{} is left as it is: {}; choose another --out",
                folder.display(),
                plain(&cause)
            ))
        })?;
        journal.begin(unused).map_err(|error| unwritable(&journal.path, &error))?;
        Ok(journal)
    }

    /// Gives the least number that no point has.
    fn read(&mut self, planner: &mut Planner<'_>) -> Result<usize, String> {
        let places = self.grid.varied.iter().map(|it| BTreeMap::from_iter(it.values.iter().zip(0..)));
        let (places, mut line, mut unused) = (Vec::from_iter(places), Vec::new(), 0);
        let (mut limited, mut taken) = (BTreeSet::new(), BTreeSet::new());
        for row in 1.. {
            line.clear();
            let offset = self.length;
            self.file.read_until(b'\n', &mut line).map_err(|error| format!("cannot read {FILE}: {error}"))?;
            // A kill may have cut the last line short.
            let is_ours = row > 1 || line.iter().zip(b"{\"natcalc-study\"").all(|(a, b)| a == b);
            if is_ours && !line.ends_with(b"\n") {
                break;
            }
            self.length += line.len() as u64;
            match serde_json::from_slice(&line) {
                _ if row == 1 => self.greet(&line)?,
                Ok(Line::Point { number, .. } | Line::Run(Run { point: number, .. }))
                    if number > LAST_NUMBER =>
                {
                    self.pass_over(row);
                }
                // Nothing tells which of the two the runs with that number are of.
                Ok(Line::Point { number, .. }) if !taken.insert(number) => {
                    return Err(format!("{FILE}:{row} is damaged: two points have the number {number}"));
                }
                Ok(Line::Point { number, at, nature }) => {
                    let point =
                        self.recognise(&at, &nature, &places, (unused == 0).then_some(&mut *planner))?;
                    point.into_iter().for_each(|point| self.number(point, number));
                    unused = unused.max(number + 1);
                }
                Ok(Line::Run(run)) => {
                    unused = unused.max(run.point + 1);
                    match self.slot(run.point, run.seed) {
                        None => self.others += 1,
                        Some(slot) if self.stands(slot, &run) => {
                            // What was done under other limits takes the place of a run that met these.
                            if limited.remove(&slot) {
                                (self.offsets[slot], self.done, self.failed) =
                                    (0, self.done - 1, self.failed - 1);
                            }
                            if self.offsets[slot] == 0 {
                                limited.extend(
                                    (run.allowance.is_some() && run.answer.verdict != Verdict::Ok)
                                        .then_some(slot),
                                );
                                self.count(slot, offset, run.answer.verdict);
                            }
                        }
                        Some(_) => {}
                    }
                }
                Err(_) => self.pass_over(row),
            }
        }
        Ok(unused)
    }

    fn pass_over(&self, row: usize) {
        warn([&format!("{}:{row} is damaged, so its runs are made again", self.path.display())]);
    }

    fn greet(&mut self, line: &[u8]) -> Result<(), String> {
        let header: Header =
            serde_json::from_slice(line).map_err(|_| format!("its {FILE} is not of a study"))?;
        if header.format != FORMAT {
            return Err(format!("it has the format {}, which needs a newer natcalc", header.format));
        } else if header.name.is_empty() || !header.name.bytes().all(|letter| letter.is_ascii_alphanumeric())
        {
            return Err(format!("the first line of its {FILE} is damaged"));
        } else if header.release != RELEASE {
            warn([&format!("the study began under natcalc {}; new runs are of {RELEASE}", header.release)]);
        }
        self.name = header.name;
        Ok(())
    }

    /// The point of the grid that the folder has `at`. One outside the grid is judged if there is a `planner`.
    fn recognise(
        &self,
        at: &BTreeMap<String, String>,
        nature: &Nature,
        places: &[BTreeMap<&String, usize>],
        planner: Option<&mut Planner<'_>>,
    ) -> Result<Option<usize>, String> {
        let values: Option<Vec<&String>> =
            self.grid.varied.iter().map(|varied| at.get(&varied.name)).collect();
        let Some(values) = values.filter(|values| values.len() == at.len()) else {
            let keys = Vec::from_iter(at.keys().map(|key| format!("`{key}`"))).join(", ");
            return Err(format!(
                "it is of another study, which varies {}",
                if at.is_empty() { "nothing" } else { &keys }
            ));
        };
        let mut steps = places.iter().zip(&values);
        let point =
            steps.try_fold(0, |point, (places, value)| Some(point * places.len() + places.get(value)?));
        let now =
            match (point, planner) {
                (Some(point), _) => Nature::of(&self.subjects[point]),
                (None, None) => return Ok(None),
                (None, Some(planner)) => {
                    let planned = planner.plan(&Vec::from_iter(values.iter().map(|value| value.as_str())));
                    Nature::of(&planned.map_err(|it| {
                        format!("it is of another study: {}", it.message.unwrap_or_default())
                    })?)
                }
            };
        nature.difference(&now).map_or(Ok(point), |cause| Err(format!("it is of another study: {cause}")))
    }

    fn number(&mut self, point: usize, number: usize) {
        self.numbers[point] = number;
        self.points.insert(number, point);
    }

    /// A run that met a limit is made again when the limits are others.
    fn stands(&self, slot: usize, run: &Run) -> bool {
        let now = self.subjects[slot / self.grid.seed_count()].allowance;
        run.answer.verdict != Verdict::Lost && run.allowance.is_none_or(|it| it == now)
    }

    fn begin(&mut self, mut unused: usize) -> io::Result<()> {
        self.file.get_ref().set_len(self.length)?;
        if self.length == 0 {
            self.append(&Header { format: FORMAT, name: self.name.clone(), release: RELEASE.to_owned() })?;
        }
        for point in 0..self.subjects.len() {
            if self.numbers[point] == usize::MAX {
                let pairs = self.grid.varied.iter().zip(self.grid.values(point));
                let at = pairs.map(|(varied, value)| (varied.name.clone(), value.to_owned())).collect();
                self.append(&Line::Point { number: unused, at, nature: Nature::of(&self.subjects[point]) })?;
                self.number(point, unused);
                unused += 1;
            }
        }
        self.file.get_ref().sync_data()
    }

    fn append(&mut self, line: &impl Serialize) -> io::Result<()> {
        let text = serde_json::to_string(line)? + "\n";
        self.file.get_ref().write_all(text.as_bytes())?;
        self.length += text.len() as u64;
        Ok(())
    }

    fn slot(&self, number: usize, seed: u64) -> Option<usize> {
        let first =
            self.points.get(&number).filter(|_| self.grid.seeds.contains(&seed))? * self.grid.seed_count();
        Some(first + (seed - self.grid.seeds.start()) as usize)
    }

    fn count(&mut self, slot: usize, offset: u64, verdict: Verdict) {
        self.offsets[slot] = offset;
        self.done += 1;
        self.failed += usize::from(verdict != Verdict::Ok);
    }

    pub(super) fn total(&self) -> usize {
        self.offsets.len()
    }

    /// The job for a run of the grid, unless that is done.
    pub(super) fn job(&self, point: usize, seed: u64) -> Option<Job> {
        let number = self.numbers[point];
        self.slot(number, seed).filter(|&slot| self.offsets[slot] == 0)?;
        Some(Job { id: self.id(point, seed), subject: self.subjects[point].clone(), task: Task::Seed(seed) })
    }

    /// A copy of the folder shares its queue, and may give the same number to another point.
    fn id(&self, point: usize, seed: u64) -> String {
        let Subject { program, scenario, topology, check, .. } = &self.subjects[point];
        let nature = hash(&serde_json::json!([program, scenario, topology, check]).to_string());
        format!("{}-{seed}-{nature:.12}", self.numbers[point])
    }

    /// An answer that comes twice counts once.
    pub(super) fn record(&mut self, id: &str, answer: Answer) -> Result<(), Failure> {
        let mut parts = id.split('-');
        let run =
            parts.next().and_then(|it| it.parse().ok()).zip(parts.next().and_then(|it| it.parse().ok()));
        let run =
            run.filter(|(number, seed)| self.points.get(number).is_some_and(|&it| self.id(it, *seed) == id));
        let slot =
            run.and_then(|(number, seed)| self.slot(number, seed)).filter(|&slot| self.offsets[slot] == 0);
        let Some(((point, seed), slot)) = run.zip(slot) else { return Ok(()) };
        let (offset, verdict) = (self.length, answer.verdict);
        // A violation hides the limit that its run has met afterwards.
        let is_cut =
            verdict == Verdict::Crashed || verdict == Verdict::Violation && answer.figures.is_empty();
        let is_limited = is_cut || verdict.status() == Status::NoVerdict;
        let allowance = is_limited.then_some(self.subjects[slot / self.grid.seed_count()].allowance);
        self.append(&Line::Run(Run { point, seed, allowance, answer }))
            .map_err(|error| unwritable(&self.path, &error))?;
        self.count(slot, offset, verdict);
        Ok(())
    }

    pub(super) fn answer(&mut self, point: usize, seed: u64) -> io::Result<Option<Answer>> {
        let offset = self.slot(self.numbers[point], seed).map(|slot| self.offsets[slot]);
        let (Some(offset @ 1..), mut line) = (offset, Vec::new()) else { return Ok(None) };
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_until(b'\n', &mut line)?;
        match serde_json::from_slice(&line)? {
            Line::Run(run) => Ok(Some(run.answer)),
            Line::Point { .. } => Err(io::Error::other(format!("{FILE} has been changed meanwhile"))),
        }
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file.get_ref().sync_data()
    }
}
