//! The rules of the proper transition system, which bundle scope openings with a send.

use std::fmt;

use super::basic::{Derivation, impure};
use super::residual::{Action, BasicResidual, ProperResidual, Publication, Scope, arbitrary, channels_in};
use crate::Process;
use crate::channel::Name;
use crate::term::Message;

/// Which scopes an output may open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    /// Exactly those of the private channels in the value, in order of first occurrence.
    #[default]
    Published,
    /// Any, in any order, even if the value does not hold the channel. The paper has this rule and
    /// calls it a defect.
    Paper,
}

/// A proof of a proper transition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProperDerivation {
    /// Sending, receiving and communication: the basic transition with the same action.
    Acting(Derivation),
    /// A basic scope opening, and then a proper output of the body.
    ScopeOpening(Derivation, Box<ProperDerivation>),
}

impl ProperDerivation {
    /// The residual that this derivation proves for `process`, if it is valid there.
    pub fn apply(
        &self,
        process: Process,
        input: Option<&Message>,
        reading: Reading,
    ) -> Option<ProperResidual<Process>> {
        match self {
            Self::Acting(premise) => match premise.apply(process, input)? {
                BasicResidual::Acting(Action::Send(a, x), q) => {
                    Some(ProperResidual::Output(a, Publication::Sent(x, q)))
                }
                BasicResidual::Acting(Action::Receive(a, x), q) => Some(ProperResidual::Input(a, x, q)),
                BasicResidual::Acting(Action::Silent, q) => Some(ProperResidual::Silent(q)),
                BasicResidual::Opening(_) => None,
            },

            Self::ScopeOpening(opening, premise) => {
                let BasicResidual::Opening(q) = opening.apply(process, None)? else { return None };
                let premise = premise.clone();
                let output = move |b| match premise.apply(q.at(b), None, reading)? {
                    ProperResidual::Output(a, rest) => Some((a, rest)),
                    _ => None,
                };
                let any = arbitrary();
                let (a, rest) = output.clone()(any.clone())?;
                let allowed =
                    a.id() != any.id() && (reading == Reading::Paper || publishes_first(rest, &any)?);
                let rest = Scope::new(move |b| match output(b) {
                    Some((_, rest)) => rest,
                    None => Publication::Sent(Message::new(()), impure()),
                });
                allowed.then(|| ProperResidual::Output(a, Publication::Opening(rest)))
            }
        }
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        match self {
            Self::Acting(premise) => premise.write(f, depth),
            Self::ScopeOpening(opening, premise) => {
                writeln!(f, "{:indent$}publication", "", indent = 2 * depth)?;
                opening.write(f, depth + 1)?;
                premise.write(f, depth + 1)
            }
        }
    }
}

/// Whether the value holds `channel`, and before every channel that `rest` binds.
fn publishes_first(rest: Publication<Process>, channel: &Name) -> Option<bool> {
    let mut bound = vec![channel.id()];
    let (value, _) = rest.instantiate(|| {
        let inner = arbitrary();
        bound.push(inner.id());
        inner
    });
    Some(channels_in(&value)?.into_iter().find(|id| bound.contains(id)) == Some(channel.id()))
}

/// One rule to a line, with its premises indented below it.
impl fmt::Display for ProperDerivation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, 0)
    }
}
