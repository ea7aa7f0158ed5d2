//! The values of `--input` and `--expect`.

use natcalc_calculus::Chan;
use natcalc_calculus::notation::{Literal, Script, Val};
use natcalc_calculus::value::{Data, plain};
use natcalc_runtime::explore::Outputs;

use crate::cli::exit::Failure;
use crate::cli::term::assignments;

/// A literal's value, with the identities that a script's free channels have in every run.
pub(super) fn value(script: &Script, literal: &Literal) -> Result<Val, Failure> {
    let held: Vec<Chan<Val>> =
        literal.channels().map(|name| known(script, name)).collect::<Result<_, _>>()?;
    literal.value(&held).map_err(Failure::bad_input)
}

fn known(script: &Script, channel: &str) -> Result<Chan<Val>, Failure> {
    script.stand_in(channel).ok_or_else(|| {
        let all = script.channels().join(", ");
        Failure::bad_input(format_args!(
            "--expect: the program has no free channel `{}`; it has: {all}",
            plain(channel)
        ))
    })
}

pub(super) fn expectation(
    script: &Script,
    words: &[String],
) -> Result<impl Fn(&Outputs) -> Result<(), String> + use<>, Failure> {
    let mut expected: Vec<(String, Data)> = Vec::new();
    for (channel, literal) in assignments("--expect", words)? {
        known(script, &channel)?;
        expected.push((channel, Data::of(&value(script, &literal)?).map_err(Failure::bad_input)?));
    }
    expected.sort();
    let wish = words.join(", ");
    Ok(move |outputs: &Outputs| {
        let watched =
            outputs.iter().filter(|(channel, _)| expected.iter().any(|(named, _)| named == channel));
        let mut sent: Vec<(String, Data)> =
            watched.map(|(channel, value)| (channel.to_owned(), value.data().clone())).collect();
        sent.sort();
        if sent == expected {
            Ok(())
        } else {
            Err(format!("expected {wish}, but the run ends with {outputs}"))
        }
    })
}
