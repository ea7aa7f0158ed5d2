//! A step's derivation in the paper's basic transition system.
//!
//! The structural laws bring the parties of any step together, as `ν a. (parties ∥ Q)`. The
//! derivation is for that term, with only the step's own channel named among the scopes.

use std::fmt;

use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::Configuration;
use natcalc_calculus::rules::{Derivation, Side};
use natcalc_calculus::value::plain;

use crate::trace::Step;

/// The use of one rule. It displays as a line, with its premises indented below it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inference {
    /// How far it is from the conclusion.
    pub depth: usize,
    /// The paper's name for the rule.
    pub rule: &'static str,
    /// The transition that it concludes.
    pub transition: String,
}

impl fmt::Display for Inference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:indent$}{}:  {}", "", self.rule, self.transition, indent = 2 * self.depth)
    }
}

/// A derivation, and its conclusion as source, action and target.
struct Proof {
    derivation: Derivation,
    conclusion: [String; 3],
    premises: Vec<Proof>,
}

impl Proof {
    fn axiom(derivation: Derivation, conclusion: [String; 3]) -> Self {
        Self { derivation, conclusion, premises: Vec::new() }
    }

    fn opening(channel: &str, body: &str) -> Self {
        Self::axiom(
            Derivation::ScopeOpening,
            [format!("ν {channel}. {body}"), format!("ν {channel}"), body.to_owned()],
        )
    }

    fn boxed(&self) -> Box<Derivation> {
        Box::new(self.derivation.clone())
    }

    fn communication(send: Self, receive: Self) -> Self {
        let both = |at: usize| format!("{} ∥ {}", send.conclusion[at], receive.conclusion[at]);
        Self {
            derivation: Derivation::Communication(Side::Left, send.boxed(), receive.boxed()),
            conclusion: [both(0), "τ".to_owned(), both(2)],
            premises: vec![send, receive],
        }
    }

    fn beside_others(self) -> Self {
        let [source, action, target] = &self.conclusion;
        Self {
            derivation: Derivation::WithinSubsystem(Side::Left, self.boxed()),
            conclusion: [format!("{source} ∥ Q"), action.clone(), format!("{target} ∥ Q")],
            premises: vec![self],
        }
    }

    fn under_scope(self, channel: &str) -> Self {
        let [source, action, target] = &self.conclusion;
        let opening = Self::opening(channel, &format!("({source})"));
        Self {
            derivation: Derivation::ScopeClosing(opening.boxed(), self.boxed()),
            conclusion: [opening.conclusion[0].clone(), action.clone(), format!("ν {channel}. ({target})")],
            premises: vec![opening, self],
        }
    }

    fn flatten(self, depth: usize, into: &mut Vec<Inference>) {
        let [source, action, target] = self.conclusion;
        into.push(Inference {
            depth,
            rule: self.derivation.rule().0,
            transition: format!("{source} →⦃{action}⦄ {target}"),
        });
        self.premises.into_iter().for_each(|premise| premise.flatten(depth + 1, into));
    }
}

/// The step's derivation, and its proper transition. `before` is the state that it starts from.
pub(super) fn derive(step: &Step, event: &Event, before: &Configuration) -> (Vec<Inference>, Option<String>) {
    let a = plain(step.channel.as_deref().unwrap_or_default());
    let value = step.value.as_ref().map(|value| format!("{value:.12}"));
    let v = value.filter(|text| !text.ends_with('…')).unwrap_or_else(|| "v".to_owned());
    let sending =
        || Proof::axiom(Derivation::Sending, [format!("{a} ◁ {v}"), format!("{a} ◁ {v}"), "𝟎".to_owned()]);
    let receiving = || {
        Proof::axiom(Derivation::Receiving, [format!("{a} ▷ x. P x"), format!("{a} ▷ {v}"), format!("P {v}")])
    };
    let mut proof = match event {
        Event::Communicate { .. } => Proof::communication(sending(), receiving()),
        Event::Output { .. } => sending(),
        Event::Input { .. } => receiving(),
        Event::Open { .. } => Proof::opening(&a, &format!("P {a}")),
        _ => return (Vec::new(), None),
    };
    if before.size() > step.origins.len() {
        proof = proof.beside_others();
    }
    if matches!(*event, Event::Communicate { channel, .. } if !before.is_public(channel)) {
        proof = proof.under_scope(&a);
    }
    let ([source, action, target], opened) = (&proof.conclusion, step.opened.join(" "));
    let proper = match plain(&opened) {
        _ if matches!(event, Event::Open { .. }) => None,
        opened if opened.is_empty() => Some(format!("{source} →⦇{action}⦈ {target}")),
        opened => Some(format!("ν {opened}. ({source}) →⦇{a} ◁ ν {opened}. {v}⦈ {target}")),
    };
    let mut inferences = Vec::new();
    proof.flatten(0, &mut inferences);
    (inferences, proper)
}
