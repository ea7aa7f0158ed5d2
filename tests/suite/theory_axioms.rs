//! The paper's axioms, on random finite relations, for each residual structure that claims them.

use std::collections::HashSet;
use std::sync::Arc;

use natcalc::calculus::theory::{
    Action, Basic, BasicOf, Exchange, Labelled, NormalWeakResidual, Proper, ProperOf, Residual, Sited,
    Target, WeakResidual,
};
use natcalc::calculus::value::Data;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const POINTS: [u8; 4] = [0, 1, 2, 3];

/// A residual structure with finitely many labels.
trait Finite: Residual {
    fn under_each_label<T: Target>(target: T) -> Vec<Self::Of<T>>;

    fn all<T: Target>(targets: &[T]) -> Vec<Self::Of<T>> {
        targets.iter().cloned().flat_map(Self::under_each_label).collect()
    }
}

fn exchanges() -> [Arc<Exchange>; 2] {
    [(vec![], Data::Natural(0)), (vec![5], Data::Channel(5))]
        .map(|(fresh, value)| Arc::new(Exchange { channel: 1, fresh, value }))
}

impl Finite for Basic {
    fn under_each_label<T: Target>(target: T) -> Vec<BasicOf<T>> {
        let actions = exchanges()
            .into_iter()
            .flat_map(|x| [Action::Send(x.clone()), Action::Receive(x)])
            .chain([Action::Silent]);
        actions
            .map(|action| BasicOf::Acting(action, target.clone()))
            .chain([BasicOf::Opening(5, target.clone())])
            .collect()
    }
}

impl Finite for Proper {
    fn under_each_label<T: Target>(target: T) -> Vec<ProperOf<T>> {
        let visible = exchanges()
            .map(|x| [ProperOf::Output(x.clone(), target.clone()), ProperOf::Input(x, target.clone())]);
        visible.into_iter().flatten().chain([ProperOf::Silent(target)]).collect()
    }
}

fn labelled<T: Target>(target: T) -> Vec<(Option<char>, T)> {
    [None, Some('a'), Some('b')].map(|label| (label, target.clone())).into()
}

impl Finite for Labelled<char> {
    fn under_each_label<T: Target>(target: T) -> Vec<Self::Of<T>> {
        labelled(target)
    }
}

impl Finite for Sited<char, 2> {
    fn under_each_label<T: Target>(target: T) -> Vec<Self::Of<T>> {
        labelled(target)
            .into_iter()
            .flat_map(|(label, target)| [(0, label, target.clone()), (1, label, target)])
            .collect()
    }
}

/// Plain labels with one fault: in `lift` for 0 and 1, and in `fuse` for 2 and 3.
struct Broken<const FAULT: u8>;

impl<const FAULT: u8> Residual for Broken<FAULT> {
    type Of<T: Target> = (Option<char>, T);

    fn lift<A: Target, B: Target>(
        relation: impl FnMut(&A) -> Vec<B>,
        residual: &Self::Of<A>,
    ) -> Vec<Self::Of<B>> {
        let mut lifted = Labelled::lift(relation, residual);
        match FAULT {
            0 if lifted.len() > 1 => lifted.clear(),
            1 => lifted.iter_mut().for_each(|(label, _)| *label = label.and(Some('a'))),
            _ => {}
        }
        lifted
    }
}

impl<const FAULT: u8> WeakResidual for Broken<FAULT> {
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>> {
        vec![(None, target.clone())]
    }

    fn fuse<T: Target>((first, (second, target)): &Self::Of<Self::Of<T>>) -> Vec<Self::Of<T>> {
        let label = match (FAULT, first, second) {
            (2, ..) => *first,
            (3, Some(first), Some(second)) => (first != second).then_some('a'),
            _ => first.or(*second),
        };
        vec![(label, target.clone())]
    }
}

impl<const FAULT: u8> Finite for Broken<FAULT> {
    fn under_each_label<T: Target>(target: T) -> Vec<Self::Of<T>> {
        labelled(target)
    }
}

type Pairs<A, B> = HashSet<(A, B)>;

fn pairs<A: Target, B: Target>(domain: &[A], image: impl Fn(&A) -> Vec<B>) -> Pairs<A, B> {
    domain.iter().flat_map(|a| image(a).into_iter().map(|b| (a.clone(), b))).collect()
}

fn compose<A: Target, B: Target, C: Target>(first: &Pairs<A, B>, second: &Pairs<B, C>) -> Pairs<A, C> {
    first.iter().flat_map(|(a, b)| image(second, b).into_iter().map(|c| (a.clone(), c))).collect()
}

fn image<A: Target, B: Target>(relation: &Pairs<A, B>, of: &A) -> Vec<B> {
    relation.iter().filter(|(a, _)| a == of).map(|(_, b)| b.clone()).collect()
}

fn converse<A: Target, B: Target>(relation: &Pairs<A, B>) -> Pairs<B, A> {
    relation.iter().cloned().map(|(a, b)| (b, a)).collect()
}

fn equality<A: Target>(domain: &[A]) -> Pairs<A, A> {
    pairs(domain, |a| vec![a.clone()])
}

fn lift<R: Finite, A: Target, B: Target>(domain: &[A], relation: &Pairs<A, B>) -> Pairs<R::Of<A>, R::Of<B>> {
    pairs(&R::all(domain), |residual| R::lift(|a| image(relation, a), residual))
}

/// The names of the axioms that fail for some of the random relations.
fn failing<const N: usize>(
    axioms: impl Fn(&Pairs<u8, u8>, &Pairs<u8, u8>) -> [(&'static str, bool); N],
) -> Vec<&'static str> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut relation = || {
        let bits: u16 = random.random();
        pairs(&POINTS, |a| POINTS.into_iter().filter(|b| bits >> (4 * a + b) & 1 == 1).collect())
    };
    let results: Vec<_> = (0..40).map(|_| axioms(&relation(), &relation())).collect();
    (0..N).filter(|&at| results.iter().any(|result| !result[at].1)).map(|at| results[0][at].0).collect()
}

fn relator<R: Finite>() -> Vec<&'static str> {
    let lift = |relation: &Pairs<u8, u8>| lift::<R, u8, u8>(&POINTS, relation);
    failing(|x, y| {
        [
            ("equality", lift(&equality(&POINTS)) == equality(&R::all(&POINTS))),
            ("composition", lift(&compose(x, y)) == compose(&lift(x), &lift(y))),
            ("conversion", lift(&converse(x)) == converse(&lift(x))),
        ]
    })
}

fn monad<R: Finite + WeakResidual>() -> Vec<&'static str> {
    let once = R::all(&POINTS);
    let twice = R::all(&once);
    let (silent, fuse) = (pairs(&POINTS, R::silent), pairs(&twice, R::fuse::<u8>));
    let outer_fuse = pairs(&R::all(&twice), R::fuse::<R::Of<u8>>);
    let left = compose(&pairs(&once, R::silent), &fuse) == equality(&once);
    let right = compose(&lift::<R, _, _>(&POINTS, &silent), &fuse) == equality(&once);
    let associative = compose(&outer_fuse, &fuse) == compose(&lift::<R, _, _>(&twice, &fuse), &fuse);
    failing(|x, _| {
        let lifted = lift::<R, _, _>(&POINTS, x);
        [
            ("silent naturality", compose(x, &silent) == compose(&silent, &lifted)),
            ("fuse naturality", compose(&lift::<R, _, _>(&once, &lifted), &fuse) == compose(&fuse, &lifted)),
            ("left-neutrality", left),
            ("right-neutrality", right),
            ("associativity", associative),
        ]
    })
}

fn normal<R: Finite>(silent: impl Fn(&u8) -> Vec<R::Of<u8>>) -> Vec<&'static str> {
    let silent = pairs(&POINTS, silent);
    failing(|x, _| {
        [
            ("naturality", compose(x, &silent) == compose(&silent, &lift::<R, _, _>(&POINTS, x))),
            ("left-uniqueness and left-totality", compose(&silent, &converse(&silent)) == equality(&POINTS)),
            ("right-uniqueness", compose(&converse(&silent), &silent).is_subset(&equality(&R::all(&POINTS)))),
        ]
    })
}

fn every_axiom<R: Finite + NormalWeakResidual>() -> Vec<&'static str> {
    [relator::<R>(), monad::<R>(), normal::<R>(<R as NormalWeakResidual>::silent)].concat()
}

#[test]
fn the_normal_instances_keep_all_eleven_axioms() {
    assert_eq!(every_axiom::<Basic>(), [""; 0]);
    assert_eq!(every_axiom::<Proper>(), [""; 0]);
    assert_eq!(every_axiom::<Labelled<char>>(), [""; 0]);
}

#[test]
fn several_silent_labels_make_a_monad_that_is_not_normal() {
    type Two = Sited<char, 2>;
    assert_eq!([relator::<Two>(), monad::<Two>()].concat(), [""; 0]);
    assert_eq!(normal::<Two>(Two::silent), ["right-uniqueness"]);
}

#[test]
fn broken_instances_fail_the_axioms_that_they_break() {
    assert_eq!(relator::<Broken<0>>(), ["composition", "conversion"]);
    assert_eq!(monad::<Broken<0>>(), ["silent naturality"]);
    assert_eq!(relator::<Broken<1>>(), ["equality", "conversion"]);
    assert!(monad::<Broken<1>>().contains(&"right-neutrality"));
    assert_eq!(monad::<Broken<2>>(), ["left-neutrality"]);
    assert_eq!(monad::<Broken<3>>(), ["associativity"]);
    let only_for_some = |&target: &u8| Vec::from_iter((target > 0).then_some((None, target)));
    assert_eq!(normal::<Labelled<char>>(only_for_some), ["naturality", "left-uniqueness and left-totality"]);
}
