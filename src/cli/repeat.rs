//! The command that repeats a run.

/// The flags that say how seeds are picked, searched or shared out, or where a finding goes.
const WITH_VALUE: [&str; 6] = ["--seeds", "--seed", "--strategy", "--max-schedules", "--threads", "--trace"];

/// The command of this OS process, as a simulation of one seed.
pub(super) fn repeat(seed: u64) -> String {
    let mut words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let (mut command, mut place) = (Vec::from_iter(words.next()), None);
    command.extend(words.next().map(|_| "simulate".to_owned()));
    while let Some(word) = words.next() {
        let flag = word.split('=').next().unwrap_or_default();
        if WITH_VALUE.contains(&flag) {
            if flag == word {
                words.next();
            }
            place = place.or(flag.starts_with("--seed").then_some(command.len()));
        } else if word != "--first" {
            command.push(word);
        }
    }
    let place = place.or(command.iter().position(|word| word == "--")).unwrap_or(command.len());
    command.splice(place..place, ["--seed".to_owned(), seed.to_string()]);
    quoted(&command)
}

/// The command that simulates `program` under the scenario in `file`.
pub(super) fn from_scenario(program: &str, file: &str) -> String {
    let binary = std::env::args_os().next().unwrap_or_default();
    quoted(&[&binary.to_string_lossy(), "simulate", program, "--config", file].map(str::to_owned))
}

pub(super) fn quoted(command: &[String]) -> String {
    let quoted = |word: &String| shlex::try_quote(word).map_or_else(|_| word.clone(), Into::into);
    Vec::from_iter(command.iter().map(quoted)).join(" ")
}
