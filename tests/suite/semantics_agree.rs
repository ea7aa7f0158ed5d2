//! The rules and the configuration have the same transitions.
//!
//! Each side gives the tree of all transitions to a fixed depth, with channels named in the order
//! in which the environment learns of them. Equal trees mean bisimilar to that depth.

use std::collections::BTreeSet;

use crate::support::terms::{Any, Term};
use natcalc::calculus::interpreter::{ChanExt, Configuration, Move};
use natcalc::calculus::rules::{Action, BasicResidual, Message, ProperResidual, Search, name};
use natcalc::calculus::value::Data;
use natcalc::{Chan, Process};

#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Tree(BTreeSet<(String, Tree)>);

impl Tree {
    fn count(&self, part: &str) -> usize {
        self.0.iter().map(|(label, tree)| usize::from(label.contains(part)) + tree.count(part)).sum()
    }
}

/// The environment may send a number, or the channel that it learnt of last.
fn inputs(known: &[u64]) -> [Any; 2] {
    [Any::Number(7), Any::Channel(Chan::from_name(name(known[known.len() - 1])))]
}

fn label(known: &[u64], channel: u64, arrow: &str, value: &Data) -> String {
    let names = |id| format!("c{}", known.iter().position(|&other| other == id).unwrap());
    format!("{} {arrow} {}", names(channel), value.named(&names))
}

fn by_rules(process: &Process, known: &[u64], basic: bool, depth: u32) -> Tree {
    if depth == 0 {
        return Tree::default();
    }
    let search =
        Search { inputs: inputs(known).map(Message::new).to_vec(), size: 100_000, ..Search::default() };
    let mut tree = Tree::default();
    let mut add = |label: String, target: Process, known: &[u64]| {
        tree.0.insert((label, by_rules(&target, known, basic, depth - 1)))
    };
    let grow = |known: &mut Vec<u64>| {
        known.push(known.len() as u64 + 1);
        name(known.len() as u64)
    };
    if basic {
        for (_, residual) in search.basic(process).found {
            let mut known = known.to_vec();
            match residual {
                BasicResidual::Acting(Action::Silent, target) => add("τ".to_owned(), target, &known),
                BasicResidual::Acting(Action::Send(a, x), target) => {
                    add(label(&known, a.id(), "◁ ν0", &x.data().unwrap()), target, &known)
                }
                BasicResidual::Acting(Action::Receive(a, x), target) => {
                    add(label(&known, a.id(), "▷", &x.data().unwrap()), target, &known)
                }
                BasicResidual::Opening(scope) => add("open".to_owned(), scope.at(grow(&mut known)), &known),
            };
        }
        return tree;
    }
    let transitions = search.proper(process);
    assert!(transitions.complete);
    for (_, residual) in transitions.found {
        match residual {
            ProperResidual::Silent(target) => add("τ".to_owned(), target, known),
            ProperResidual::Input(a, x, target) => {
                add(label(known, a.id(), "▷", &x.data().unwrap()), target, known)
            }
            ProperResidual::Output(a, publication) => {
                let mut more = known.to_vec();
                let (x, target) = publication.instantiate(|| grow(&mut more));
                add(
                    label(&more, a.id(), &format!("◁ ν{}", more.len() - known.len()), &x.data().unwrap()),
                    target,
                    &more,
                )
            }
        };
    }
    tree
}

fn by_configuration(mut configuration: Configuration, known: &[u64], basic: bool, depth: u32) -> Tree {
    if depth == 0 {
        return Tree::default();
    }
    assert!(configuration.saturate(2, 100_000));
    let mut tree = Tree::default();
    let mut add = |label: String, target, known: &[u64]| {
        tree.0.insert((label, by_configuration(target, known, basic, depth - 1)))
    };
    for step in configuration.moves() {
        let mut target = configuration.clone();
        match step {
            Move::Communicate(send, receive) => {
                target.communicate(send, receive).unwrap();
                add("τ".to_owned(), target, known);
            }
            Move::Output(send) => {
                let output = target.output(send).unwrap();
                let known = [known, &output.opened].concat();
                if !basic || output.opened.is_empty() {
                    add(
                        label(&known, output.channel, &format!("◁ ν{}", output.opened.len()), &output.value),
                        target,
                        &known,
                    );
                }
            }
            Move::Input(receive) => {
                for value in inputs(known).map(|value| Data::of(&value).unwrap()) {
                    let mut target = configuration.clone();
                    target.input(receive, &value).unwrap();
                    add(label(known, configuration.receive(receive).unwrap().0, "▷", &value), target, known);
                }
            }
            Move::Open(_) | Move::Unfold(_) => {}
        }
    }
    for private in configuration.private().into_iter().filter(|_| basic) {
        let mut target = configuration.clone();
        target.reveal(private);
        add("open".to_owned(), target, &[known, &[private]].concat());
    }
    tree
}

/// Compares the two on random terms, and counts the labels that hold each of `parts`.
fn compare<const N: usize>(
    terms: u64,
    replication: bool,
    basic: bool,
    depth: u32,
    parts: [&str; N],
) -> [usize; N] {
    let mut counts = [0; N];
    for seed in 0..terms {
        let term = Term::random(seed, 3 + (seed % 7) as u32, replication);
        let process = term.process(&[1, 2].map(|id| Any::Channel(Chan::from_name(name(id)))));
        let mut configuration = Configuration::new(process.clone());
        let known = [configuration.admit(), configuration.admit()];
        let tree = by_rules(&process, &known, basic, depth);
        assert_eq!(tree, by_configuration(configuration, &known, basic, depth), "seed {seed}: {term:?}");
        counts.iter_mut().zip(parts).for_each(|(count, part)| *count += tree.count(part));
    }
    counts
}

#[test]
fn they_have_the_same_proper_transitions() {
    let counts = compare(1500, false, false, 3, ["τ", "▷", "ν0", "ν1", "ν2"]);
    assert!(counts.iter().all(|&count| count >= 10), "the terms are too tame: {counts:?}");
}

#[test]
fn they_have_the_same_proper_transitions_with_replication() {
    let counts = compare(800, true, false, 2, ["τ", "ν1"]);
    assert!(counts.iter().all(|&count| count >= 10), "the terms are too tame: {counts:?}");
}

#[test]
fn they_have_the_same_basic_transitions() {
    let counts = compare(800, false, true, 3, ["τ", "▷", "◁", "open"]);
    assert!(counts.iter().all(|&count| count >= 10), "the terms are too tame: {counts:?}");
}
