//! Unfolds definitions and replicated `ν`s.

use std::rc::Rc;

use super::classes::{Classes, Role, Template};
use super::expand::{Bundle, Spread};
use super::state::{FOREVER, Part};
use crate::channel::ChannelId;
use crate::deep::descend;
use crate::term::{Kind, Node};
use crate::theory::Bound;

pub(super) enum Unfolding {
    /// With these channels.
    UnderWay(Vec<ChannelId>),
    Done(Result<Rc<Bundle>, Bound>),
}

impl Classes {
    /// What a closed class unfolds to.
    pub(super) fn unfold(&mut self, class: u32) -> Result<Rc<Bundle>, Bound> {
        match (self.unfolded.get(&class), &self[class].role) {
            (Some(Unfolding::Done(bundle)), _) => bundle.clone(),
            (None, Role::Closed(Template { node, held })) => {
                self.unfold_as(class, node.clone(), held.clone())
            }
            _ => Err(Bound::Components(self.max_components)),
        }
    }

    fn unfold_as(&mut self, class: u32, mut node: Node, held: Vec<ChannelId>) -> Result<Rc<Bundle>, Bound> {
        let itself = Part { class, names: (0..held.len() as u32).collect(), count: FOREVER };
        let process = if node.kind() == Kind::Lazy { node.unfold() } else { node.into() };
        self.unfolded.insert(class, Unfolding::UnderWay(held.clone()));
        let bundle = descend(|| self.spread(process, Spread::new(0, held))).map(|body| {
            if !body.parts.contains(&itself) {
                return body;
            }
            let scoped = body.parts.iter().filter(|part| !is_outside(part, &itself)).cloned();
            Rc::new(Bundle { fresh: body.fresh, parts: replication(&itself, &body).chain(scoped).collect() })
        });
        self.unfolded.insert(class, Unfolding::Done(bundle.clone()));
        bundle
    }

    /// Adds what a definition or a `ν` unfolds to, once or `forever`.
    pub(super) fn closed(&mut self, node: Node, forever: bool, spread: &mut Spread) -> Result<(), Bound> {
        let (class, held) = self.continuation(node.clone(), &spread.in_reach)?;
        let itself = Part { class, names: (0..held.len() as u32).collect(), count: FOREVER };
        let mut names = spread.names(held.iter().copied())?;
        let body = match self.unfolded.get(&class) {
            // From `p = q ∥ p` follows `p = q∞`, and so `p = p∞`.
            Some(Unfolding::UnderWay(outer)) if forever || *outer == held => {
                spread.bundle.parts.push(Part { names, ..itself });
                return Ok(());
            }
            Some(_) => self.unfold(class)?,
            // This very node, so that a call within it shows whether it has the same channels.
            None => self.unfold_as(class, node, held)?,
        };
        if forever {
            spread
                .bundle
                .parts
                .extend(replication(&itself, &body).map(|part| part.renamed(|at| names[at as usize])));
        } else {
            names.extend((0..body.fresh).map(|_| spread.fresh()));
            spread.bundle.parts.extend(body.parts.iter().map(|part| part.renamed(|at| names[at as usize])));
        }
        Ok(())
    }
}

/// Whether a part of the body of `closed` uses none of the channels that the body makes.
fn is_outside(part: &Part, closed: &Part) -> bool {
    part.names.iter().all(|&name| (name as usize) < closed.names.len())
}

/// `(q ∥ ν a. P a)∞` as `q∞ ∥ (q ∥ ν a. P a)∞`, so that `q∞` absorbs what a used copy leaves behind.
/// Without a `ν` that is all there is to it.
fn replication<'a>(closed: &'a Part, body: &'a Bundle) -> impl Iterator<Item = Part> + 'a {
    let outside = body.parts.iter().filter(move |part| is_outside(part, closed) && *part != closed);
    outside
        .map(|part| Part { count: FOREVER, ..part.clone() })
        .chain((body.fresh > 0).then(|| closed.clone()))
}
