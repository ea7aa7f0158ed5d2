//! `certify`, and the file that `equiv` writes for it.

use std::path::{Path, PathBuf};

use clap::Args;
use natcalc_calculus::equivalence::{Comparison, Decision, Verdict};
use natcalc_calculus::notation::Script;
use natcalc_calculus::proof::{self, Fault};
use natcalc_network::read_text;

use super::exit::{Failure, Status, print, unwritable};
use super::term::Term;

const MAX_MEBIBYTES: u64 = 256;

#[derive(Args)]
pub(super) struct CertifyArgs {
    /// The certificate
    file: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

/// A certificate that `equiv` is to write.
pub(super) struct Request<'a> {
    path: &'a Path,
    scripts: [Script; 2],
}

impl<'a> Request<'a> {
    pub(super) fn new(path: &'a Path, left: &Term, right: &Term) -> Result<Self, Failure> {
        let (Term::Script(left), Term::Script(right)) = (left, right) else {
            return Err(Failure::bad_input("--certificate needs two terms, and no transition system"));
        };
        let holds_something = path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0);
        if holds_something
            && !read_text(path, MAX_MEBIBYTES).is_ok_and(|text| text.starts_with("natcalc certificate"))
        {
            let cause = "holds something other than a certificate; choose another name";
            return Err(Failure::bad_input(format_args!("{} {cause}", path.display())));
        }
        Ok(Self { path, scripts: [left.clone(), right.clone()] })
    }

    /// Writes it, or says why there is none. A verdict from a list of states has no proof yet.
    pub(super) fn answer(
        &self,
        comparison: &Comparison,
        decision: &Decision,
    ) -> Result<Result<(), String>, Failure> {
        let [left, right] = &self.scripts;
        let text = match (&decision.verdict, &decision.certificate) {
            (_, Some(text)) => Ok(text.clone()),
            (Verdict::Equivalent, None) => comparison.prove(left, right).map_err(|unproved| {
                format!("a certificate is of bisimilarity for any number of inputs, and {unproved}")
            }),
            _ => Err("the terms are not known to be equivalent".to_owned()),
        };
        match text {
            Ok(text) => {
                std::fs::write(self.path, text).map(Ok).map_err(|error| unwritable(self.path, &error))
            }
            Err(cause) => Ok(Err(format!("{} is not written: {cause}", self.path.display()))),
        }
    }
}

pub(super) fn certify(arguments: &CertifyArgs) -> Result<Status, Failure> {
    let text = read_text(&arguments.file, MAX_MEBIBYTES)?;
    let (status, object, words) = match proof::certify(&arguments.file.to_string_lossy(), &text) {
        Ok(claim) => {
            let [left, right] = [claim.left, claim.right].map(|script| script.to_string());
            let pairs = if claim.pairs == 1 { "1 pair".to_owned() } else { format!("{} pairs", claim.pairs) };
            let indented = |text: &str| text.trim_end().replace('\n', "\n         ");
            let words = format!(
                "certified: {}, by {pairs}\n  left:  {}\n  right: {}",
                claim.question,
                indented(&left),
                indented(&right)
            );
            let object = serde_json::json!({
                "verdict": "certified", "question": claim.question, "left": left, "right": right, "pairs": claim.pairs,
            });
            (Status::Fine, object, words)
        }
        Err(refusal) if refusal.fault == Fault::False => {
            let object = serde_json::json!({
                "verdict": "false", "line": refusal.line, "pair": refusal.pair, "problem": refusal.cause,
            });
            (Status::Finding, object, format!("false: {refusal}"))
        }
        Err(refusal) if refusal.fault == Fault::Malformed => return Err(Failure::bad_input(refusal)),
        Err(refusal) => return Err(Failure::new(Status::NoVerdict, refusal)),
    };
    print(format_args!("{}\n", if arguments.json { object.to_string() } else { words }), status)
}
