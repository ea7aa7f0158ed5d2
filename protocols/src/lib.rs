//! Linear Leios (CIP-0164) and Peras (CIP-0140), each as a [`Part`] beside a Praos node. They use
//! only the public API of the other crates.
//!
//! ```
//! use natcalc_network::Scenario;
//!
//! let scenario = Scenario::parse("nodes = 4\nslots = 400\ntx-bytes-per-second = 10000")?;
//! let report = natcalc_protocols::leios_peras().simulate(&scenario, 0)?;
//! assert_eq!(report.violations, []);
//!
//! let figures = serde_json::to_value(&report)?;
//! assert_eq!(figures["peras"]["certificates"], 4);
//! assert!(figures["endorser_blocks"]["certified"].as_u64() > Some(0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Part`]: natcalc_ouroboros::Part

mod conduct;
mod leios;
mod peras;
mod sim_rs;
mod votes;

use natcalc_network::Network;
use natcalc_ouroboros::{Ouroboros, Praos, Protocol, Transactions};

pub use leios::{Announced, Announcements, Leios, LeiosParameters};
pub use peras::{Peras, PerasParameters};
pub use sim_rs::apply_sim_rs_config;

/// The rules of Praos under the name of a variant: 1 adds Leios, 2 adds Peras, and 3 both.
pub struct Variant<const PARTS: usize>;

impl<const PARTS: usize> Protocol for Variant<PARTS> {
    const NAME: &'static str = [Praos::NAME, "leios", "peras", "leios-peras"][PARTS];
    const REVISION: u32 = 1;
    const PARAMETERS: Option<&'static [&'static str]> = Praos::PARAMETERS;
}

/// `praos ∥ leios ∥ transactions`
pub fn leios() -> Network<Ouroboros<Variant<1>, (Leios, Transactions)>> {
    Ouroboros::network()
}

/// `praos ∥ peras ∥ transactions`
pub fn peras() -> Network<Ouroboros<Variant<2>, (Peras, Transactions)>> {
    Ouroboros::network()
}

/// `praos ∥ peras ∥ leios ∥ transactions`
pub fn leios_peras() -> Network<Ouroboros<Variant<3>, (Peras, Leios, Transactions)>> {
    Ouroboros::network()
}
