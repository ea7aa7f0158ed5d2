//! A variant of Praos of your own: no pool may forge two blocks in a row, and a tie between two
//! chains goes to the earlier slot. It gets every flag that `praos` has.
//!
//! ```text
//! cargo run --release --example variant -- simulate rotating --nodes 5 --slots 5000 --check
//! cargo run --release --example variant -- simulate rotating --set protocol.rest=2 --csv blocks.csv
//! ```

use std::process::ExitCode;

use natcalc::Cli;
use natcalc::ouroboros::{Chain, Genesis, Header, Protocol};

struct Rotating;

impl Protocol for Rotating {
    const NAME: &str = "rotating";
    const REVISION: u32 = 1;
    const PARAMETERS: Option<&[&str]> = Some(&["rest"]);

    /// A pool rests for `protocol.rest` blocks after each of its own.
    fn check_header(genesis: &Genesis, parent: &Chain, header: &Header) -> Result<(), String> {
        let rest = genesis.parameters().extra.get("rest").map_or(1, |&blocks| blocks as u64);
        let mut recent = parent.above(parent.height().saturating_sub(rest)).filter_map(Chain::tip);
        match recent.find(|earlier| earlier.issuer == header.issuer) {
            Some(earlier) => Err(format!("its issuer also forged block {}", earlier.number)),
            None => Ok(()),
        }
    }

    fn prefers(_: &Genesis, current: &Chain, candidate: &Chain) -> bool {
        let rank = |chain: &Chain| (chain.height(), chain.tip().map(|tip| std::cmp::Reverse(tip.slot)));
        rank(candidate) > rank(current)
    }
}

fn main() -> ExitCode {
    Cli::new().protocol::<Rotating>().main()
}
