//! Each rule and example of the paper's operational semantics.

use natcalc_calculus::interpreter::{ChanExt, Message, Name};
use natcalc_calculus::rules::Derivation::{self, *};
use natcalc_calculus::rules::Side::{Left, Right};
use natcalc_calculus::rules::{
    Action, BasicResidual, ProperDerivation, ProperResidual, Reading, Search, name,
};
use natcalc_calculus::{Chan, Process, Value, lazy, new, replicate, stop};

/// Free channels are `a` to `d`. Bound ones are `n1`, `n2`, … in the order of their binders.
fn text(id: u64) -> String {
    if id < 10 { char::from(b'a' + id as u8).to_string() } else { format!("n{}", id - 10) }
}

fn free<T: Value>(letter: char) -> Chan<T> {
    Chan::from_name(name(letter as u64 - 'a' as u64))
}

fn label(channel: &Name, arrow: &str, value: &Message) -> String {
    format!("{} {arrow} {}", text(channel.id()), value.data().unwrap().named(&text))
}

fn search() -> Search {
    Search { inputs: vec![Message::new(5u64)], ..Search::default() }
}

fn show(residual: BasicResidual<Process>, fresh: u64) -> (String, Process) {
    match residual {
        BasicResidual::Acting(Action::Send(a, x), target) => (label(&a, "◁", &x), target),
        BasicResidual::Acting(Action::Receive(a, x), target) => (label(&a, "▷", &x), target),
        BasicResidual::Acting(Action::Silent, target) => ("τ".to_owned(), target),
        BasicResidual::Opening(scope) => (format!("ν n{fresh}"), scope.at(name(10 + fresh))),
    }
}

/// What `derivation` proves for `process`: the label, and the labels that the target has.
fn derive(derivation: Derivation, process: Process) -> Option<(String, Vec<String>)> {
    let (label, target) = show(derivation.apply(process, Some(&Message::new(5u64)))?, 1);
    Some((label, basic(&target)))
}

fn proves(label: &str, next: &[&str]) -> Option<(String, Vec<String>)> {
    Some((label.to_owned(), next.iter().map(|&label| label.to_owned()).collect()))
}

fn basic(process: &Process) -> Vec<String> {
    let mut labels: Vec<String> =
        search().basic(process).found.into_iter().map(|(_, residual)| show(residual, 2).0).collect();
    labels.sort();
    labels
}

fn proper_transitions(process: &Process, reading: Reading) -> Vec<(String, Process)> {
    let found = Search { reading, ..search() }.proper(process).found;
    let mut all: Vec<(String, Process)> = (found.into_iter())
        .map(|(_, residual)| match residual {
            ProperResidual::Silent(target) => ("τ".to_owned(), target),
            ProperResidual::Input(a, x, target) => (label(&a, "▷", &x), target),
            ProperResidual::Output(a, publication) => {
                let mut bound = Vec::new();
                let (x, target) = publication.instantiate(|| {
                    bound.push(format!("n{}", bound.len() + 1));
                    name(10 + bound.len() as u64)
                });
                (
                    label(
                        &a,
                        &if bound.is_empty() {
                            "◁".to_owned()
                        } else {
                            format!("◁ ν {}.", bound.join(" "))
                        },
                        &x,
                    ),
                    target,
                )
            }
        })
        .collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.dedup_by(|a, b| a.0 == b.0);
    all
}

fn proper(process: &Process) -> Vec<String> {
    proper_transitions(process, Reading::Published).into_iter().map(|(label, _)| label).collect()
}

fn after(process: &Process, label: &str) -> Process {
    proper_transitions(process, Reading::Published)
        .into_iter()
        .find(|(found, _)| found == label)
        .expect(label)
        .1
}

fn within(side: natcalc_calculus::rules::Side, premise: Derivation) -> Derivation {
    WithinSubsystem(side, Box::new(premise))
}

fn closing(opening: Derivation, premise: Derivation) -> Derivation {
    ScopeClosing(Box::new(opening), Box::new(premise))
}

fn relay(from: char, to: char) -> Process {
    free(from).receive(move |x: u64| free(to).send(x))
}

#[test]
fn stop_has_no_transitions() {
    assert!(basic(&stop()).is_empty() && proper(&stop()).is_empty());
}

#[test]
fn sending() {
    assert_eq!(derive(Sending, free('a').send(1)), proves("a ◁ 1", &[]));
    assert_eq!(derive(Sending, relay('a', 'b')), None);
}

#[test]
fn receiving_is_early() {
    assert_eq!(derive(Receiving, relay('a', 'b')), proves("a ▷ 5", &["b ◁ 5"]));
    assert_eq!(derive(Receiving, free('a').receive(|_: String| stop())), None);
}

#[test]
fn communication_and_its_mirror_image() {
    let meeting = |side| Communication(side, Box::new(Sending), Box::new(Receiving));
    assert_eq!(derive(meeting(Left), free('a').send(1u64) | relay('a', 'b')), proves("τ", &["b ◁ 1"]));
    assert_eq!(derive(meeting(Right), relay('a', 'b') | free('a').send(1u64)), proves("τ", &["b ◁ 1"]));
    assert_eq!(derive(meeting(Left), free('c').send(1u64) | relay('a', 'b')), None);
}

#[test]
fn acting_within_a_subsystem_and_its_mirror_image() {
    let process = free('a').send(1) | free('b').send(2);
    assert_eq!(derive(within(Left, Sending), process.clone()), proves("a ◁ 1", &["b ◁ 2"]));
    assert_eq!(derive(within(Right, Sending), process), proves("b ◁ 2", &["a ◁ 1"]));
}

#[test]
fn scope_opening() {
    assert_eq!(derive(ScopeOpening, new(|b| b.send(1))), proves("ν n1", &["n1 ◁ 1"]));
}

#[test]
fn scope_opening_within_a_subsystem_and_its_mirror_image() {
    let (scope, other) = (new(|b| b.send(1)), free('a').send(2));
    assert_eq!(
        derive(within(Left, ScopeOpening), scope.clone() | other.clone()),
        proves("ν n1", &["a ◁ 2", "n1 ◁ 1"])
    );
    assert_eq!(derive(within(Right, ScopeOpening), other | scope), proves("ν n1", &["a ◁ 2", "n1 ◁ 1"]));
}

#[test]
fn scope_closing_after_acting_keeps_the_channel_private() {
    let process = new(|b| free('a').send(1) | b.send(2));
    assert_eq!(
        derive(closing(ScopeOpening, within(Left, Sending)), process.clone()),
        proves("a ◁ 1", &["ν n2"])
    );
    assert_eq!(derive(closing(ScopeOpening, within(Right, Sending)), process), None);
    assert_eq!(derive(closing(ScopeOpening, Sending), new(|b: Chan<u64>| free('a').send(b))), None);
}

#[test]
fn scope_closing_after_another_scope_opening() {
    let process = new(|b| new(move |c| b.send(1) | c.send(2)));
    let derivation = closing(ScopeOpening, ScopeOpening);
    assert_eq!(derivation.rule().0, "scope closing after another scope opening");
    assert_eq!(derive(derivation, process), proves("ν n1", &["n1 ◁ 2", "ν n2"]));
}

#[test]
fn the_proper_system_takes_its_actions_from_the_basic_one_and_has_no_openings() {
    let process = free('a').send(1u64) | relay('a', 'b') | new(|_: Chan<()>| stop());
    assert_eq!(basic(&process), ["a ▷ 5", "a ◁ 1", "ν n2", "τ"]);
    assert_eq!(proper(&process), ["a ▷ 5", "a ◁ 1", "τ"]);
    assert!(
        ProperDerivation::Acting(ScopeOpening)
            .apply(new(|_: Chan<()>| stop()), None, Reading::Paper)
            .is_none()
    );
}

#[test]
fn outputs_open_zero_one_two_and_three_scopes() {
    type C = Chan<u64>;
    assert_eq!(proper(&new(|_: C| free('a').send(free::<u64>('b')))), ["a ◁ b"]);
    assert_eq!(proper(&new(|b: C| free('a').send(b))), ["a ◁ ν n1. n1"]);
    assert_eq!(proper(&new(|b: C| new(move |c: C| free('a').send((b, c))))), ["a ◁ ν n1 n2. (n1, n2)"]);
    let three = new(|b: C| new(move |c: C| new(move |d: C| free('a').send(vec![b, c, d]))));
    assert_eq!(proper(&three), ["a ◁ ν n1 n2 n3. [n1, n2, n3]"]);
}

#[test]
fn scopes_open_once_each_in_order_of_first_occurrence() {
    let process = new(|b: Chan<u64>| {
        new(move |c: Chan<u64>| free('a').send(vec![c.clone(), b.clone(), c]) | b.send(1))
    });
    assert_eq!(proper(&process), ["a ◁ ν n1 n2. [n1, n2, n1]"]);
    assert_eq!(proper(&after(&process, "a ◁ ν n1 n2. [n1, n2, n1]")), ["n2 ◁ 1"]);
}

#[test]
fn a_channel_sent_over_itself_is_never_published() {
    #[derive(Clone, serde::Serialize, serde::Deserialize)]
    struct Own(Chan<Own>);
    assert!(proper_transitions(&new(|b: Chan<Own>| b.send(Own(b.clone()))), Reading::Paper).is_empty());
}

#[test]
fn only_the_papers_reading_opens_a_scope_without_publishing() {
    let process = new(|_: Chan<()>| free('a').send(1));
    let labels: Vec<String> =
        proper_transitions(&process, Reading::Paper).into_iter().map(|(label, _)| label).collect();
    assert_eq!(labels, ["a ◁ 1", "a ◁ ν n1. 1"]);
    assert_eq!(proper(&process), ["a ◁ 1"]);
}

#[test]
fn the_pi_calculus_rule_for_communication_with_scope_closing_follows() {
    let sender = new(|b: Chan<u64>| free('a').send(b.clone()) | b.receive(|x| free('c').send(x)));
    let process = sender | free('a').receive(|b: Chan<u64>| b.send(9));
    let extruded = after(&process, "τ");
    assert_eq!(proper(&extruded), ["τ"]);
    assert_eq!(proper(&after(&extruded, "τ")), ["c ◁ 9"]);
}

#[test]
fn the_pi_calculus_rule_for_acting_inside_a_scope_follows() {
    let process = new(|b: Chan<u64>| free('a').receive(move |x| b.send(x)));
    assert_eq!(basic(&after(&process, "a ▷ 5")), ["ν n2"]);
}

#[test]
fn a_continuation_may_use_its_value_twice() {
    let process = free('a').receive(|x: u64| free('b').send(x) | free('c').send(x));
    assert_eq!(proper(&after(&process, "a ▷ 5")), ["b ◁ 5", "c ◁ 5"]);
}

#[test]
fn the_conditional_forwarder_branches_in_the_host_language() {
    let forwarder = |x: u64| free('a').receive(move |y: u64| if y != x { free('b').send(y) } else { stop() });
    assert_eq!(proper(&after(&forwarder(4), "a ▷ 5")), ["b ◁ 5"]);
    assert!(proper(&after(&forwarder(5), "a ▷ 5")).is_empty());
}

#[test]
fn replication_is_an_infinite_term() {
    fn forever() -> Process {
        free('a').send(1) | lazy(forever)
    }
    for process in [forever(), replicate(free('a').send(1))] {
        assert_eq!(proper(&after(&after(&process, "a ◁ 1"), "a ◁ 1")), ["a ◁ 1"]);
    }
    assert!(!search().proper(&forever()).complete);
    assert!(search().proper(&replicate(free('a').send(1))).complete);
}

#[test]
fn a_derivation_prints_the_papers_rule_names() {
    let found = search().basic(&new(|b| b.send(1) | b.receive(|_| stop()))).found;
    assert_eq!(
        found[0].0.to_string(),
        "scope closing after acting\n  scope opening\n  communication\n    sending\n    receiving\n"
    );
}
