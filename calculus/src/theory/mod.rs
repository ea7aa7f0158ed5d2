//! The paper's generic theory: residuals, weak transitions, simulation and bisimilarity.
//!
//! Everything here is written once, against [`Residual`] and [`WeakResidual`], and knows no label.
//! A relation from `A` to `B` is given by its image: a function from an `A` to all related `B`s.
//!
//! | instance | residuals of | weak |
//! | --- | --- | --- |
//! | [`Basic`] | the basic transition system | normal |
//! | [`Proper`] | the proper transition system | normal |
//! | [`Labelled`] | CCS and `.aut` files | normal |
//! | [`Sited`] | a system with one silent label for each site | not normal |

mod bound;
mod instances;
mod residual;
mod simulation;
mod system;

pub use bound::Bound;
pub use instances::{Action, Basic, BasicOf, Exchange, Labelled, Proper, ProperOf, Sited, System};
pub use residual::{NormalWeakResidual, Residual, Target, WeakResidual};
pub(crate) use residual::{label, targets};
pub use simulation::{Matching, Relation};
pub(crate) use system::weak_transitions_through;
pub use system::{Step, TransitionSystem, weak_transitions};
