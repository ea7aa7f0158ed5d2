//! Copies the real sources and plants bugs in the copies, so that they never fall behind.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

type Patch = (&'static str, &'static str);

/// The example has the vote that is not stored. These add a switch for each further bug.
const RAFT: [Patch; 7] = [
    (
        "    hasty: bool,\n",
        "    hasty: bool,\n    no_blank: bool,\n    counting: bool,\n    gullible: bool,\n",
    ),
    // A new leader's blank entry is optional in Raft, and would hide the bug of counting.
    ("log.push((*term, None));", "log.extend((!io.protocol().no_blank).then_some((*term, None)));"),
    (
        "|&&length| self.position(length).0 ==",
        "|&&length| io.protocol().counting || self.position(length).0 ==",
    ),
    ("Message::Vote if is_current &&", "Message::Vote if (is_current || io.protocol().gullible) &&"),
    ("fn main() -> std::process::ExitCode {", "pub(crate) fn network() -> Network<impl Node> {"),
    ("Cli::new().network(network).main()", "network"),
    ("{Cli, ", "{"),
];

const NO_REFILL: Patch =
    ("undone.into_iter().for_each(|transaction| self.push(transaction));", "drop(undone);");

fn read(path: &Path, patches: &[Patch]) -> Result<String, Box<dyn Error>> {
    println!("cargo::rerun-if-changed={}", path.display());
    patches.iter().try_fold(fs::read_to_string(path)?, |text, (old, new)| match text.matches(old).count() {
        1 => Ok(text.replace(old, new)),
        count => Err(format!("{} has `{old}` {count} times, and not once", path.display()).into()),
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let (raft, transactions) = (out.join("raft.rs"), out.join("transactions"));
    fs::write(&raft, read(Path::new("../../examples/raft.rs"), &RAFT)?)?;

    fs::create_dir_all(&transactions)?;
    for file in fs::read_dir("../../ouroboros/src/transactions")? {
        let file = file?;
        let text = read(&file.path(), if file.file_name() == "queue.rs" { &[NO_REFILL] } else { &[] })?;
        let outside =
            |text: String, module| text.replace(&format!("crate::{module}::"), "natcalc_ouroboros::");
        let text = ["consensus", "node", "observe", "variant"].into_iter().fold(text, outside);
        fs::write(transactions.join(file.file_name()), text)?;
    }

    let module = |name: &str, path: &Path| {
        format!(
            "#[allow(dead_code, unreachable_pub, unused_imports, clippy::all)]\n#[path = {path:?}]\nmod {name};\n"
        )
    };
    let modules = module("raft", &raft) + &module("transactions", &transactions.join("mod.rs"));
    Ok(fs::write(out.join("copies.rs"), modules)?)
}
