//! A TERM on the command line: the path of a file, or the text itself.

use std::path::{Path, PathBuf};

use natcalc_calculus::equivalence::{Lts, Subject};
use natcalc_calculus::notation::{Literal, MAX_BYTES, Script, Val};
use natcalc_calculus::value::plain;
use natcalc_calculus::{AnyProgram, Chan};
use natcalc_network::read_text;
use natcalc_runtime::{Error, Runtime, World};

use super::args::CommonArgs;
use super::catalogue::{Launch, Plan};
use super::exit::Failure;

const MAX_AUT_MEBIBYTES: u64 = 1024;

pub(super) enum Term {
    Script(Script),
    Lts(Lts),
}

impl From<Term> for Subject {
    fn from(term: Term) -> Self {
        match term {
            Term::Script(script) => script.into(),
            Term::Lts(lts) => lts.into(),
        }
    }
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// The path that `word` is, even if the file is missing. No term ends in such an extension.
pub(super) fn path(word: &str) -> Option<&Path> {
    let path = Path::new(word);
    let is_spelt_so =
        has_extension(path, "nat") || has_extension(path, "aut") || word.starts_with(['/', '.']);
    (path.exists() || (is_spelt_so && !word.contains(['!', '?', '#', '\n']))).then_some(path)
}

impl Term {
    /// Errors call text that is no file `what`.
    pub(super) fn read(word: &str, what: &str) -> Result<Self, Failure> {
        let Some(path) = path(word) else {
            return Script::parse(what, word).map(Self::Script).map_err(Failure::bad_input);
        };
        let most = if has_extension(path, "nat") { MAX_BYTES as u64 >> 19 } else { MAX_AUT_MEBIBYTES };
        let text = read_text(path, most)?;
        let has_header =
            text.trim_start().strip_prefix("des").is_some_and(|rest| rest.trim_start().starts_with('('));
        if has_extension(path, "aut") || has_header {
            let in_file = |error| Failure::bad_input(format_args!("{}, {error}", plain(word)));
            return Lts::from_aut(&text).map(Self::Lts).map_err(in_file);
        }
        Script::parse(word, &text).map(Self::Script).map_err(Failure::bad_input)
    }

    pub(super) fn script(word: &str) -> Result<Script, Failure> {
        match Self::read(word, "term")? {
            Self::Script(script) => Ok(script),
            Self::Lts(_) => Err(Failure::bad_input(format_args!(
                "{} is a transition system, which only `equiv` and `lts` take",
                plain(word)
            ))),
        }
    }
}

/// The `CHANNEL=VALUE`s of a flag.
pub(super) fn assignments(flag: &str, words: &[String]) -> Result<Vec<(String, Literal)>, Failure> {
    let parse = |word: &String| {
        let complaint = || Failure::bad_input(format_args!("{flag} {}: expected CHANNEL=VALUE", plain(word)));
        let (channel, value) = word.split_once('=').ok_or_else(complaint)?;
        Ok((channel.trim().to_owned(), Literal::parse(flag, value).map_err(Failure::bad_input)?))
    };
    words.iter().map(parse).collect()
}

/// The script of a PROGRAM, and what `--input` offers to it.
pub(super) struct Offered {
    pub(super) script: Script,
    pub(super) inputs: Vec<(String, Literal)>,
}

impl Offered {
    pub(super) fn new(word: &str, inputs: &[String]) -> Result<Self, Failure> {
        let mut script = Term::script(word)?;
        let inputs = assignments("--input", inputs)?;
        for name in inputs.iter().flat_map(|(_, value)| value.channels()) {
            script = script.with_channel(name);
        }
        match inputs.iter().find(|(channel, _)| !script.channels().contains(channel)) {
            None => Ok(Self { script, inputs }),
            Some((channel, _)) => Err(Failure::bad_input(format_args!(
                "--input: the program has no free channel `{}`; it has: {}",
                plain(channel),
                if script.channels().is_empty() { "none".to_owned() } else { script.channels().join(", ") }
            ))),
        }
    }
}

fn offer(inputs: &[(String, Literal)], world: &mut World) -> Result<(), Error> {
    for (channel, value) in inputs {
        let held: Vec<Chan<Val>> = value.channels().map(|name| world.free(name)).collect::<Result<_, _>>()?;
        world.send(&world.free(channel)?, value.value(&held)?);
    }
    Ok(())
}

pub(super) fn plan(arguments: &CommonArgs) -> Result<Plan, Failure> {
    if arguments.network != Default::default() || arguments.config.is_some() || !arguments.set.is_empty() {
        return Err(Failure::bad_input(
            "a script takes no network flags, --config or --set; use --input CHANNEL=VALUE",
        ));
    }
    let Offered { script, inputs } = Offered::new(&arguments.program, &arguments.input)?;
    let program: AnyProgram = script.into();
    let launch = move |seed, runtime: Runtime| {
        let inputs = inputs.clone();
        let runtime = runtime.seed(seed).environment(move |world| offer(&inputs, world));
        Ok(Launch { runtime, program: program.clone(), network: None })
    };
    Ok(Plan {
        launch: Box::new(launch),
        seed: arguments.seed.unwrap_or(0),
        network: None,
        speed: 1.0,
        needs_world: false,
        inputs: Vec::from_iter(path(&arguments.program).map(PathBuf::from)),
    })
}
