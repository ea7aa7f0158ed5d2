//! The laws that the derived forms rely on, in Rust and in the notation, and the edges of a search.

use natcalc::calculus::equivalence::{Bound, any_channel};
use natcalc::calculus::notation::Literal;
use natcalc::calculus::theory::System;
use natcalc::{
    AnyProgram, Chan, Comparison, Process, Script, Service, Verdict, assert_bisimilar,
    assert_weakly_bisimilar, bridge, define, distributor, duplication, first_of, lazy, loss, new, new_stream,
    program, replicate, stop,
};

use crate::support::{Folder, project};

fn on(process: fn(Chan<u8>, Chan<u8>, Chan<u8>) -> Process) -> AnyProgram {
    program(move |free| process(free.channel("a"), free.channel("b"), free.channel("c")))
}

fn script(text: &str) -> Script {
    text.parse().unwrap()
}

fn numbers(inputs: u32) -> Comparison {
    Comparison::new().values([0, 1]).unwrap().inputs(inputs)
}

/// Each side in Rust and in the notation. All four are related, and the two ways of writing a side
/// are strongly bisimilar.
#[track_caller]
fn law(comparison: Comparison, left: (AnyProgram, &str), right: (AnyProgram, &str)) {
    comparison.assert(left.0.clone(), right.0.clone());
    comparison.assert(script(left.1), script(right.1));
    assert_bisimilar!(left.0, script(left.1), comparison);
    assert_bisimilar!(right.0, script(right.1), comparison);
}

fn relay(from: Chan<u8>, to: Chan<u8>) -> Process {
    define("relay", (from, to), |(from, to)| from.clone().receive(move |x| to.send(x) | relay(from, to)))
}

fn forward(from: &Chan<u8>, to: Chan<u8>) -> Process {
    from.receive(move |x| to.send(x))
}

#[test]
fn a_repeated_receive_is_its_unfolding_and_a_replicated_receive() {
    let repeated = || (on(|a, b, _| bridge(&a, &b)), "a?*x.b!x");
    let basic = numbers(3).system(System::Basic);
    law(basic.clone(), repeated(), (on(|a, b, _| relay(a, b)), "def r(f, t) = f?x.(t!x | r(f, t))  r(a, b)"));
    law(basic, repeated(), (on(|a, b, _| replicate(forward(&a, b))), "repeat a?x.b!x"));
}

#[test]
fn replication_unfolds_and_spreads_over_parallel() {
    fn unfolding(a: Chan<u8>, b: Chan<u8>) -> Process {
        define("unfolding", (a, b), |(a, b)| a.send(0) | b.send(1) | unfolding(a, b))
    }
    let together = || (on(|a, b, _| replicate(a.send(0) | b.send(1))), "repeat (a!0 | b!1)");
    law(
        numbers(0),
        together(),
        (on(|a, b, _| replicate(a.send(0)) | replicate(b.send(1))), "repeat a!0 | repeat b!1"),
    );
    law(numbers(0), together(), (on(|a, b, _| unfolding(a, b)), "def f() = a!0 | b!1 | f()  f()"));
    assert_bisimilar!(
        script("def f() = new n. (a!n | b!0)  repeat f()"),
        script("repeat new n. a!n | repeat b!0")
    );
}

#[test]
fn a_server_is_a_recursion_over_its_state() {
    fn total(a: Chan<u8>, b: Chan<u8>, sum: u8) -> Process {
        define("total", (a, b, sum), |(a, b, sum)| {
            a.clone().receive(move |x| b.send(sum + x) | total(a, b, sum + x))
        })
    }
    let served = on(|a, b, _| {
        a.serve(0, move |sum, x| {
            *sum += x;
            b.send(*sum)
        })
    });
    let text = "def total(sum) = a?x. let s = sum + x in (b!s | total(s))  total(0)";
    law(numbers(3), (served, text), (on(|a, b, _| total(a, b, 0)), text));
}

#[test]
fn a_private_request_is_its_answer() {
    let asked =
        on(|a, _, _| new(move |s: Service<u8, u8>| s.reply(|n| 2 * n) | s.request(21, move |n| a.send(n))));
    let text = "new s. (s?*(n, r). r!2*n | new r. (s!(21, r) | r?n. a!n))";
    law(numbers(0).weak(true), (asked, text), (on(|a, _, _| a.send(42)), "a!42"));
}

#[test]
fn a_stream_keeps_its_order_where_a_channel_does_not() {
    let streamed = on(|a, _, _| {
        new_stream(move |writer, reader| {
            writer.write_all([1, 2, 3], |end| end.close())
                | reader.fold(0, |n, d| 10 * n + d, move |n| a.send(n))
        })
    });
    assert_weakly_bisimilar!(streamed, script("a!123"));
    let linked = "def write(s, ds) = if ds == [] then s![] else new t. (s![head(ds), t] | write(t, tail(ds)))
        def read(s, n) = s?m. if m == [] then a!n else let [d, t] = m in read(t, 10 * n + d)
        new s. (write(s, [1, 2, 3]) | read(s, 0))";
    assert_weakly_bisimilar!(script(linked), script("a!123"));
    let bag = script("new s. (s!1 | s!2 | s?x. s?y. a!10*x + y)");
    assert!(matches!(Comparison::new().weak(true).compare(bag, script("a!12")), Verdict::Different(_)));
}

#[test]
fn of_several_branches_one_goes_on_and_the_other_message_stays() {
    let raced = on(|a, b, _| {
        new(move |x: Chan<u8>| {
            new(move |y: Chan<u8>| {
                let branch = |own: &Chan<u8>, other: Chan<u8>| {
                    let (a, b) = (a.clone(), b.clone());
                    own.branch(move |n| a.send(n) | forward(&other, b))
                };
                x.send(0) | y.send(1) | first_of([branch(&x, y.clone()), branch(&y, x.clone())])
            })
        })
    });
    let choice = "new k. (k!0 | k!1 | k?n. (a!n | b!1-n))";
    assert_weakly_bisimilar!(raced, script(choice));
    let tokens =
        "def branch(t, own, other) = own?n. t?won. (t!false | if won then (a!n | other?m. b!m) else own!n)
        new x y t. (x!0 | y!1 | t!true | branch(t, x, y) | branch(t, y, x))";
    assert_weakly_bisimilar!(script(tokens), script(choice));
}

#[test]
fn bridges_and_distributors_compose() {
    let weak = numbers(3).weak(true);
    let long = on(|a, b, _| new(move |m| bridge(&a, &m) | bridge(&m, &b)));
    law(weak.clone(), (long, "new m. (a?*x.m!x | m?*x.b!x)"), (on(|a, b, _| bridge(&a, &b)), "a?*x.b!x"));
    let relayed = on(|a, b, c| new(move |m: Chan<u8>| distributor(&a, [b, m.clone()]) | bridge(&m, &c)));
    let direct = on(|a, b, c| distributor(&a, [b, c]));
    law(weak, (relayed, "new m. (a?*x.(b!x | m!x) | m?*x.c!x)"), (direct, "a?*x.(b!x | c!x)"));
}

#[test]
fn loss_and_duplication_are_idempotent() {
    law(
        numbers(2),
        (on(|a, _, _| loss(&a) | loss(&a)), "a?*x.0 | a?*y.0"),
        (on(|a, _, _| loss(&a)), "a?*x.0"),
    );
    assert_bisimilar!(script("a?*x.(a!x | a!x) | a?*y.(a!y | a!y)"), script("a?*x.(a!x | a!x)"));
    let twice = Comparison::new()
        .max_states(500)
        .compare(on(|a, _, _| duplication(&a) | duplication(&a)), on(|a, _, _| duplication(&a)));
    assert!(!matches!(twice, Verdict::Different(_)), "{twice}");
}

#[test]
fn what_the_runtime_frees_is_dead() {
    let nothing = || (on(|_, _, _| stop()), "0");
    law(numbers(1), (on(|_, _, _| new(|m: Chan<u8>| m.send(0))), "new m. m!0"), nothing());
    law(numbers(1), (on(|a, _, _| new(move |m| forward(&m, a))), "new m. m?x.a!x"), nothing());
}

#[test]
fn a_recursion_is_finite_with_define_and_bounded_without() {
    fn sink(a: Chan<u8>) -> Process {
        define("sink", a, |a| a.clone().receive(move |_| sink(a)))
    }
    fn bare(a: Chan<u8>) -> Process {
        a.clone().receive(move |_| bare(a))
    }
    fn endless(a: Chan<u8>) -> Process {
        a.send(0) | lazy(move || endless(a))
    }
    let small = Comparison::new().max_states(300);
    small.assert(on(|a, _, _| sink(a)), on(|a, _, _| loss(&a)));
    assert_eq!(
        small.compare(on(|a, _, _| bare(a)), on(|a, _, _| loss(&a))),
        Verdict::Undecided(Bound::States(300))
    );
    assert_eq!(
        small.compare(on(|a, _, _| endless(a)), script("repeat a!0")),
        Verdict::Undecided(Bound::Components(1000))
    );
}

#[test]
fn a_recursion_on_other_channels_is_not_taken_for_a_replication() {
    let text = "def f(p) = new n. (p!n | g(n))  def g(q) = (0 | f(q))  c?_. repeat g(a) | f(a)";
    assert_eq!(Comparison::new().lts(script(text)), Err(Bound::Components(1000)));
}

#[test]
fn fresh_channels_without_end_are_forgotten() {
    assert_bisimilar!(script("def f() = a?x.f()  f()"), script("def g() = a?x.a?y.g()  g()"));
    assert_bisimilar!(script("repeat new n. a!n"), script("def f() = new n. (a!n | f())  f()"));
    let verdict = Comparison::new().compare(script("repeat new n. a!n"), script("new n. repeat a!n"));
    assert!(matches!(verdict, Verdict::Different(_)));
}

#[test]
fn symmetric_clients_are_counted_once() {
    let clients = "def client(s) = new r q. (s!(r, q) | r?_. q?_. a!0)
        def many(s, n) = if n == 0 then 0 else (client(s) | many(s, n - 1))
        new s. (many(s, 8) | s?*(r, q). (r!0 | q!0))";
    // Eight clients, each in one of five phases.
    assert_eq!(Comparison::new().lts(script(clients)).unwrap().state_count(), 495);
}

#[test]
fn a_cut_off_search_for_silent_steps_gives_no_verdict() {
    let counter = |goal: u32, value: u8| {
        script(&format!("new c. (c!0 | c?*n. if n == {goal} then a!{value} else c!n+1)"))
    };
    let cut = Comparison::new().weak(true).max_states(100).max_silent(50);
    for value in [0, 1] {
        assert_eq!(
            cut.compare(script("a!0"), counter(500, value)),
            Verdict::Undecided(Bound::SilentSteps(50))
        );
        assert_eq!(
            cut.clone().similar(true).compare(script("a!0"), counter(500, value)),
            Verdict::Undecided(Bound::SilentSteps(50))
        );
    }
    assert_weakly_bisimilar!(script("a!0"), counter(500, 0));
    assert!(matches!(
        Comparison::new().weak(true).compare(script("a!0"), counter(500, 1)),
        Verdict::Different(_)
    ));
}

#[test]
fn a_limit_of_the_evaluator_is_no_stop() {
    let endless = script("def f(n) = if n < 0 then a!0 else f(n + 1)  f(0)");
    let verdict = Comparison::new().compare(endless, script("0")).to_string();
    assert!(verdict.starts_with("undecided: term:1:5: this recursion has made 1000000 calls"), "{verdict}");
    assert_bisimilar!(script("a?x. b!1/0"), script("a?x.0"));
}

#[test]
fn a_receive_that_no_value_fits_proves_nothing() {
    let server =
        |factor: u8| program(move |free| free.channel::<(u8, Chan<u8>)>("s").reply(move |n| factor * n));
    let verdict = Comparison::new().compare(server(2), server(3));
    assert!(matches!(&verdict, Verdict::Undecided(Bound::Values(text)) if text.contains("`s`")), "{verdict}");
    let fitting = Comparison::new().values([(1, any_channel::<u8>())]).unwrap().inputs(2);
    assert!(matches!(fitting.compare(server(2), server(3)), Verdict::Different(_)));
    let named = fitting.literals(&Literal::parse_list("", "(1, back)").unwrap());
    named.assert(server(2), script("s?*(n, r). r!n+n"));
}

#[test]
fn a_value_can_hold_the_same_fresh_channel_twice_or_a_named_one() {
    let with = |values| Comparison::new().literals(&Literal::parse_list("", values).unwrap()).inputs(1);
    let labels = |values| {
        Vec::from_iter(with(values).lts(script("a?x.0")).unwrap().iter().map(|edge| edge.1.to_owned()))
    };
    assert_eq!(
        labels("(chan, chan)"),
        ["a?(a, a)", "a?new #1.(a, #1)", "a?new #1.(#1, a)", "a?new #1.(#1, #1)", "a?new #1 #2.(#1, #2)"]
    );
    assert_eq!(labels("[r, -1], \"it's\""), ["a?[r, -1]", "a?'it\\'s'"]);
}

#[test]
fn similarity_has_a_direction() {
    let (less, more) = (script("a!0"), script("a!0 | b!0"));
    Comparison::new().similar(true).assert(less.clone(), more.clone());
    assert!(matches!(Comparison::new().similar(true).compare(more, less), Verdict::Different(_)));
}

#[test]
#[should_panic(expected = "true of the left, and not of the right\n  it can do a!0")]
fn a_failed_assertion_shows_the_experiment() {
    assert_bisimilar!(script("a!0"), script("0"));
}

#[test]
fn the_table_of_laws_gets_its_verdicts() {
    let (table, folder) = (std::fs::read_to_string(project("tests/laws/laws.tsv")).unwrap(), Folder::new());
    let rows: Vec<[&str; 8]> =
        table.lines().skip(1).map(|line| Vec::from_iter(line.split('\t')).try_into().unwrap()).collect();
    assert_eq!(rows.len(), 40);
    for [name, system, strength, values, inputs, verdict, left, right] in rows {
        let flags = [
            (system == "basic", "--basic".to_owned()),
            (strength == "weak", "--weak".to_owned()),
            (inputs != "-", format!("--inputs {inputs}")),
        ];
        let flags: Vec<String> = flags.into_iter().filter_map(|(on, flag)| on.then_some(flag)).collect();
        let ran =
            folder.run(&format!("natcalc equiv '{left}' '{right}' --values {values} {}", flags.join(" ")));
        assert!(
            matches!((verdict, ran.code), ("equivalent", 0) | ("different", 1) | ("not-different", 0 | 3)),
            "{name}: {ran:?}"
        );
    }
}
