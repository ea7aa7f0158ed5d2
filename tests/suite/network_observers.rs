//! Properties, metrics and roles.

use std::time::Duration;

use natcalc::network::{Io, Network, Node, Role, Seen};
use natcalc::{Process, Runtime};

use crate::support::Buffer;
use crate::support::probe::{Event, Probe, scenario};

fn got(seen: &Seen<'_, Event>) -> Option<u64> {
    if let Event::Got(_, number) = *seen.event { Some(number) } else { None }
}

#[test]
fn a_broken_always_names_its_first_time_and_its_nodes() {
    let network = Network::<Probe>::new().agreement("all get one number", |seen| Some(((), got(seen)?)));
    assert_eq!(network.simulate(&scenario(None, "", "{ first = 5 }"), 0).unwrap().violations, []);
    let orders = "{ to = 1, first = 5 }, { to = 2, at = '1s', first = 6 }, { at = '2s', first = 7 }";
    let report = network.simulate(&scenario(None, "", orders), 3).unwrap();
    let [violation] = &report.violations[..] else { panic!("{report}") };
    assert_eq!((violation.time, violation.slot), (Duration::from_millis(1020), None));
    assert_eq!(
        violation.to_string(),
        "`all get one number` is violated at 1.020 s on node-1, node-2 (seed 3): for (), node-1 had 5 and node-2 has 6"
    );
}

#[test]
fn eventually_is_judged_at_the_end_on_the_nodes_that_run() {
    let network = Network::<Probe>::new()
        .eventually("any", |seen| got(seen).is_some())
        .eventually_each("each", |seen| got(seen).is_some())
        .eventually("late", |seen| seen.settled && got(seen).is_some());
    let broken = |faults: &str, orders| {
        let report = network.simulate(&scenario(None, &format!("faults = [{faults}]"), orders), 0).unwrap();
        Vec::from_iter(
            report.violations.iter().map(|broken| format!("{} {}", broken.property, broken.nodes.join("+"))),
        )
    };
    let (all, everyone) = ("{}, { node = 1, to = 0 }", "node-0+node-1+node-2");
    assert!(broken("", all).is_empty());
    assert_eq!(broken("", "{}"), ["each node-0"]);
    assert_eq!(broken("", ""), ["any", "each", "late"].map(|name| format!("{name} {everyone}")));
    assert!(broken("{ kind = 'crash', nodes = ['node-0'] }", "{ node = 1 }, { node = 2 }").is_empty());
    assert_eq!(
        broken("{ kind = 'crash', nodes = ['node-2'], from = '1s', until = '2s' }", all),
        ["each node-2".to_owned(), format!("late {everyone}")]
    );
}

#[test]
fn a_run_that_is_cut_short_breaks_no_eventually() {
    let trial =
        Network::<Probe>::new().eventually("never", |_| false).trial(&scenario(None, "", ""), 0).unwrap();
    let stop_early = |world: &mut natcalc::World| {
        world.at(Duration::from_secs(1), natcalc::World::stop);
        Ok(())
    };
    let (runtime, watch) = trial.install(Runtime::new().environment(stop_early));
    runtime.simulate(trial.program()).unwrap();
    assert!(watch.report().violations.is_empty() && !watch.report().completed);
}

#[test]
fn metrics_and_sometimes_reach_every_form_of_the_results() {
    let network = Network::<Probe>::new()
        .metric("=<number>", |seen| got(seen).map(|number| number as f64))
        .metric("unused", |_| None)
        .metric("odd", |seen| got(seen).map(|_| f64::NAN))
        .sometimes("seven", |seen| got(seen) == Some(7))
        .sometimes("zero", |seen| got(seen) == Some(0));
    let report =
        network.simulate(&scenario(None, "", "{ to = 1, first = 1, count = 100, bytes = 3 }"), 0).unwrap();
    let json = serde_json::to_value(&report).unwrap();
    let figures = serde_json::json!({
        "count": 100, "mean": 50.5, "min": 1.0, "p50": 50.0, "p90": 90.0, "p95": 95.0, "p99": 99.0, "max": 100.0
    });
    assert_eq!((&json["metrics"]["=<number>"], &json["metrics"]["unused"]["count"]), (&figures, &0.into()));
    assert_eq!(json["sometimes"], serde_json::json!({ "seven": true, "zero": false }));
    assert_eq!(json["traffic"], serde_json::json!({ "messages": { "messages": 100, "bytes": 300 } }));
    assert_eq!(report.warnings, ["the metric `odd` was given NaN, which is left out"]);
    assert!(
        report.to_string().contains("metric       =<number>: count 100, mean 50.50, p50 50, p90 90"),
        "{report}"
    );

    let mut table = Vec::new();
    report.write_csv(&mut table).unwrap();
    assert!(String::from_utf8(table).unwrap().contains("\n'=<number>,100,50.5,1,50,90,95,99,100\n"));
    let page = report.html();
    assert!(
        page.contains("<h2>=&#60;number&#62;</h2>")
            && !page.contains("<number>")
            && page.contains("given NaN")
    );
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Shouter {
    number: u64,
}

impl Role<Probe> for Shouter {
    const NAME: &str = "shouter";

    fn boot(&self, io: Io<Probe>, stored: Option<Vec<u64>>) -> Process {
        io.broadcast((self.number, 0)) | io.protocol().boot(io.clone(), stored)
    }
}

#[test]
fn a_role_has_parameters_and_its_trace_checks_wherever_the_role_is_known() {
    let network = Network::<Probe>::new()
        .role::<Shouter>()
        .metric("honest", |seen| got(seen).filter(|_| seen.role.is_none()).map(|number| number as f64));
    let roles = "roles = [{ role = 'shouter', nodes = ['node-0'], number = 4 }, { role = 'Shouter', nodes = ['node-2'], NUMBER = 9 }]";
    let (trial, trace) = (network.trial(&scenario(None, roles, ""), 0).unwrap(), Buffer::default());
    let (runtime, watch) = trial.install(Runtime::new().trace_to(trace.clone()));
    runtime.simulate(trial.program()).unwrap();
    let heard = &watch.report().metrics["honest"];
    assert_eq!((heard.count, heard.min, heard.max), (2, Some(4.0), Some(9.0)));

    let parameters =
        natcalc::trace::TraceReader::new(&trace.bytes()[..]).unwrap().header().parameters.clone();
    assert!(trace.check(&network.load(&parameters).unwrap()) > 0);
    assert!(Network::<Probe>::new().load(&parameters).unwrap_err().to_string().contains("no role `shouter`"));
}

#[test]
fn a_bad_role_gets_its_place_and_cause() {
    let network = Network::<Probe>::new().role::<Shouter>();
    for (roles, message) in [
        (
            "{ role = 'shoutr', nodes = [] }",
            "line 4, column 19: `probe` has no role `shoutr`; did you mean `shouter`?",
        ),
        (
            "{ role = 'shouter', nodes = ['node-7'], number = 1 }",
            "column 39: a role names `node-7`, which is not a node",
        ),
        ("{ role = 'shouter', nodes = ['node-1'] }", "line 4, column 10: missing field `number`"),
        (
            &["{ role = 'shouter', nodes = ['node-1'], number = 1 }"; 2].join(", "),
            "`node-1` is given the role `shouter` twice",
        ),
    ] {
        let error =
            network.simulate(&scenario(None, &format!("roles = [{roles}]"), ""), 0).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_role_keeps_any_parameters_and_may_name_a_node_twice() {
    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    enum Mood {
        Calm,
        Late { by: Duration },
    }

    #[derive(serde::Serialize, serde::Deserialize)]
    struct Patient {
        limit: f64,
        floor: Option<f32>,
        absent: Option<i8>,
        moods: std::collections::BTreeMap<i32, Mood>,
    }

    impl Role<Probe> for Patient {
        const NAME: &str = "patient";

        fn boot(&self, io: Io<Probe>, _: Option<Vec<u64>>) -> Process {
            assert_eq!((self.limit, self.floor, self.absent), (f64::INFINITY, Some(f32::NEG_INFINITY), None));
            assert_eq!(
                [&self.moods[&-1], &self.moods[&2]],
                [&Mood::Calm, &Mood::Late { by: Duration::from_secs(1) }]
            );
            io.broadcast((1, 0))
        }
    }

    #[derive(serde::Serialize, serde::Deserialize)]
    struct Mute;

    impl Role<Probe> for Mute {
        const NAME: &str = "mute";

        fn boot(&self, _: Io<Probe>, _: Option<Vec<u64>>) -> Process {
            natcalc::stop()
        }
    }

    let network = Network::<Probe>::new().role::<Patient>().role::<Mute>();
    let roles = "roles = [{ role = 'patient', nodes = ['node-0', 'node-0'], limit = inf, floor = -inf, \
                 moods = { -1 = 'calm', 2.late.by = '1s' } }, { role = 'mute', nodes = ['node-1'] }]";
    let (trial, trace) = (network.trial(&scenario(None, roles, ""), 0).unwrap(), Buffer::default());
    let (runtime, watch) = trial.install(Runtime::new().trace_to(trace.clone()));
    runtime.simulate(trial.program()).unwrap();
    assert_eq!(watch.report().messages, 2);
    let parameters =
        natcalc::trace::TraceReader::new(&trace.bytes()[..]).unwrap().header().parameters.clone();
    assert!(trace.check(&network.load(&parameters).unwrap()) > 0);
}

#[test]
fn a_change_that_the_run_never_sees_does_not_keep_it_from_settling() {
    let network = Network::<Probe>::new().eventually("settles", |seen| seen.settled);
    for times in ["from = '5s'", "from = '1s', until = '5s'"] {
        let keys = format!("duration = '5s'\nfaults = [{{ kind = 'pause', nodes = ['node-2'], {times} }}]");
        assert_eq!(network.simulate(&scenario(None, &keys, "{ at = '2s' }"), 0).unwrap().violations, []);
    }
}

#[test]
fn eventually_each_warns_when_every_node_is_excused() {
    let keys = "faults = [{ kind = 'crash', nodes = ['node-0', 'node-1', 'node-2'], from = '1s' }]";
    let network = Network::<Probe>::new().eventually_each("each", |_| false);
    let report = network.simulate(&scenario(None, keys, "{}"), 0).unwrap();
    assert_eq!(report.violations, []);
    assert!(matches!(&report.warnings[..], [only] if only.starts_with("`each` is judged on no node")));
}

#[test]
fn a_panic_in_an_observer_is_blamed_on_no_node() {
    use natcalc::network::{Change, Notes, Observer};

    struct Fragile(Option<Change>);

    impl Observer<Event> for Fragile {
        fn see(&mut self, _: &Seen<'_, Event>, _: &mut Notes) {
            assert!(self.0.is_some(), "oops");
        }

        fn change(&mut self, change: Change, _: &mut Notes) {
            assert!(self.0 != Some(change), "oops");
        }
    }

    for at in [None, Some(Change::Booted(1)), Some(Change::Ended)] {
        let network = Network::<Probe>::new().observer(move |_, _| Fragile(at));
        let error = network.simulate(&scenario(None, "", "{}"), 0).unwrap_err();
        assert_eq!(error.to_string(), "an observer panicked: oops");
    }
}
