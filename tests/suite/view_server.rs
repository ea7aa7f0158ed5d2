//! The viewer's server, and its page in a browser.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use crate::support::clusters::Owned;
use crate::support::{Folder, PATIENCE, project, until};

struct Viewer {
    _child: Owned,
    address: String,
    host: String,
    token: String,
}

impl Viewer {
    fn start(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let address = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let ["http:", "", host, token, ""] = *Vec::from_iter(address.split('/')) else { panic!("{address}") };
        Self { _child: Owned(child), host: host.to_owned(), token: token.to_owned(), address }
    }

    /// The status, and all of the response.
    fn request(&self, line: &str, headers: &str, body: &str) -> (u16, String) {
        let (mut stream, mut response) = (TcpStream::connect(&self.host).unwrap(), String::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let rest =
            format!("Connection: close\r\nContent-Type: application/json\r\nContent-Length: {}", body.len());
        stream.write_all(format!("{line} HTTP/1.1\r\n{headers}{rest}\r\n\r\n{body}").as_bytes()).unwrap();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response)
    }

    fn get(&self, path: &str) -> (u16, String) {
        self.request(&format!("GET {path}"), &format!("Host: {}\r\n", self.host), "")
    }

    fn ask_of(&self, run: &str, question: &Value) -> Value {
        let (line, host) = (format!("POST /{}/ask", self.token), format!("Host: {}\r\n", self.host));
        let (status, response) =
            self.request(&line, &host, &json!({ "run": run, "question": question }).to_string());
        assert_eq!(status, 200, "{question}: {response}");
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn ask(&self, question: Value) -> Value {
        self.ask_of("", &question)
    }

    fn indexed(&self) -> Value {
        until(|| {
            Some(self.ask(json!({ "status": { "search": "" } }))).filter(|status| status["done"] == true)
        })
    }
}

/// With a Raft run under faults, and its result.
fn recorded() -> (Folder, Value) {
    let folder = Folder::new();
    let scenario = project("examples/raft.toml").display().to_string();
    let result =
        folder.run(&format!("raft simulate raft --config '{scenario}' --trace a.trace --json")).json();
    (folder, result)
}

fn everything() -> Value {
    json!({ "nodes": "", "lane": "", "hidden": [], "search": "" })
}

#[test]
fn only_its_own_page_with_the_token_is_answered() {
    let (folder, _) = recorded();
    let [viewer, other] = [(); 2].map(|()| Viewer::start(folder.command("raft view a.trace --no-open")));
    let Viewer { host, token, .. } = &viewer;
    assert!(host.starts_with("127.0.0.1:") && token.len() == 32 && *token != other.token);
    let (status, page) = viewer.get(&format!("/{token}/"));
    assert!(status == 200 && page.contains("<!doctype html>") && page.contains("default-src 'none'"));

    for path in ["/", "/index.html", "/ask", &format!("/{}/", other.token), &format!("/{}/", &token[..31])] {
        assert_eq!(viewer.get(path).0, 403, "{path}");
    }
    let (port, question) = (&host[10..], r#"{"run":"","question":{"overview":{}}}"#);
    for (headers, expected) in [
        (format!("Host: localhost:{port}\r\nOrigin: http://localhost:{port}\r\n"), 200),
        (format!("Host: example.org:{port}\r\n"), 403),
        (format!("Host: {}\r\n", other.host), 403),
        (format!("Host: {host}\r\nHost: example.org\r\n"), 403),
        (format!("Host: {host}\r\nOrigin: http://example.org\r\n"), 403),
        (format!("Host: {host}\r\nOrigin: http://{}\r\n", other.host), 403),
        (format!("Host: {host}\r\nOrigin: null\r\n"), 403),
        (String::new(), 403),
    ] {
        assert_eq!(viewer.request(&format!("GET /{token}/"), &headers, "").0, expected, "{headers}");
        assert_eq!(
            viewer.request(&format!("POST /{token}/ask"), &headers, question).0,
            expected,
            "{headers}"
        );
    }
    for name in ["a.trace", "../a.trace", "..%2fa.trace", "tsconfig.json", "changed/..%2fa.trace"] {
        assert_eq!(viewer.get(&format!("/{token}/{name}")).0, 404, "{name}");
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
}

#[test]
fn it_opens_a_browser_unless_it_is_told_not_to() {
    let (folder, _) = recorded();
    for opener in ["xdg-open", "open"] {
        folder.write(opener, "#!/bin/sh\necho \"$@\" >> opened\n");
        std::fs::set_permissions(folder.path(opener), PermissionsExt::from_mode(0o755)).unwrap();
    }
    let [quiet, viewer] = ["--no-open", ""].map(|flag| {
        let mut command = folder.command(&format!("raft view a.trace {flag}"));
        command.env("PATH", folder.path(""));
        Viewer::start(command)
    });
    quiet.indexed();
    let opened =
        until(|| std::fs::read_to_string(folder.path("opened")).ok().filter(|it| it.ends_with('\n')));
    assert!(opened.lines().count() == 1 && opened.contains(&viewer.address), "{opened}");
}

#[test]
fn what_cannot_be_shown_gets_a_clear_error() {
    let (folder, _) = recorded();
    let mut trace = folder.read("a.trace");
    *trace.iter_mut().nth_back(5000).unwrap() ^= 1;
    folder.write("damaged.trace", &trace);
    folder.write("stub.trace", &trace[..20]);
    folder.write("text.trace", "hello");
    folder
        .run("raft view damaged.trace --no-open")
        .gave(2, "damaged.trace: the trace is damaged in the frame at byte");
    folder.run("raft view stub.trace --no-open").gave(3, "cut short");
    folder.run("raft view text.trace --no-open").gave(2, "not a natcalc trace");
    folder.run("raft view none.trace --no-open").gave(2, "none.trace: cannot read");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    folder
        .run(&format!("raft view a.trace --no-open --port {port}"))
        .gave(2, &format!("cannot listen on 127.0.0.1:{port}"));
}

#[test]
fn its_pictures_agree_with_the_listing_and_with_each_other() {
    let (folder, result) = recorded();
    let viewer = Viewer::start(folder.command("raft view a.trace --no-open"));
    let status = viewer.indexed();
    assert_eq!(status["transitions"], result["transitions"]);
    let listing = folder.run("raft show a.trace --basic --jsonl").out;
    let steps: Vec<Value> = listing.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let steps = &steps[..steps.len() - 1];

    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let picture = |axis: &str, span: [f64; 2]| {
        let window =
            json!({ "axis": axis, "span": span, "size": [700, 200], "toggled": [], "step": 0, "lit": [] });
        viewer.ask(json!({ "timeline": { "choice": everything(), "window": window } }))
    };
    for _ in 0..40 {
        let step = steps.choose(&mut random).unwrap();
        let details = viewer.ask(json!({ "step": { "step": step["step"] } }));
        assert_eq!([&details["time"], &details["channel"]], [&step["time_ns"], &step["channel"]]);

        // The edges lie between instants, since the steps of one are drawn a little apart.
        let first = random.random_range(0..28_000_u64) * 1_000_000;
        let [from, to] =
            [first, first + 1_000_000 * (1 << random.random_range(4..14))].map(|time| time + 999_999);
        let is_near = |edge: u64| {
            steps.iter().any(|it| (edge - 200_000..=edge).contains(&it["time_ns"].as_u64().unwrap()))
        };
        if !is_near(from) && !is_near(to) {
            let inside = steps.iter().filter(|it| (from..to).contains(&it["time_ns"].as_u64().unwrap()));
            assert_eq!(picture("time", [from as f64, to as f64])["count"], inside.count());
        }

        // What crosses a step on the time line is in flight in the network.
        let number = step["step"].as_f64().unwrap();
        let arrows = &picture("steps", [number - 0.5, number + 0.5])["arrows"];
        let flying = arrows
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["lost"] == true || it["steps"][1] != step["step"]);
        assert_eq!(viewer.ask(json!({ "moment": { "step": step["step"] } }))["flying"], flying.count());
    }

    let mut arrivals = std::collections::BTreeSet::new();
    for start in (0..status["steps"].as_u64().unwrap()).step_by(2000) {
        let part = picture("steps", [start as f64, (start + 2000) as f64]);
        let arrows = part["arrows"].as_array().unwrap().iter().filter(|arrow| arrow["lost"] == false);
        arrivals.extend(arrows.map(|arrow| arrow["steps"][1].as_u64().unwrap()));
    }
    let received =
        steps.iter().filter(|it| it["kind"] == "input" && it["channel"].to_string().contains("messages-in"));
    let from_others = received.filter(|step| step["label"] != format!("node-{}", step["value"][0]));
    assert!(
        arrivals.len() > 2000 && arrivals.into_iter().eq(from_others.map(|it| it["step"].as_u64().unwrap()))
    );
}

#[test]
fn no_question_breaks_it() {
    let (folder, _) = recorded();
    folder.write("empty.trace", &folder.read("a.trace")[..400]);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    for trace in ["a.trace", "empty.trace"] {
        let viewer = Viewer::start(folder.command(&format!("raft view {trace} --no-open")));
        let last = viewer.indexed()["steps"].as_u64().unwrap();
        for _ in 0..40 {
            let steps = [0, 1, 2, 47, 48, last / 2, last, last + 1, u32::MAX.into()];
            let [step, top, bottom, width, lit] = [(); 5].map(|()| *steps.choose(&mut random).unwrap());
            let [from, to] =
                [(); 2].map(|()| *[-1e300, -1.0, 0.0, 1e-9, 50.0, 1e10, 1e300].choose(&mut random).unwrap());
            let (axis, back) = (["time", "steps"].choose(&mut random).unwrap(), random.random::<bool>());
            let [nodes, search] =
                [(); 2].map(|()| *["", "", ",", "/", "client", "Vote"].choose(&mut random).unwrap());
            let choice = json!({ "nodes": nodes, "lane": "", "hidden": ["tau"], "search": search });
            let window = json!({
                "axis": axis, "span": [from, to], "rows": [top, bottom], "size": [width, top],
                "toggled": ["node-1"], "step": step, "lit": [lit, step],
            });
            for question in [
                json!({ "timeline": { "choice": choice, "window": window } }),
                json!({ "locate": { "axis": axis, "position": from } }),
                json!({ "seek": { "choice": choice, "step": step, "way": { "back": back, "local": true } } }),
                json!({ "list": { "choice": choice, "step": step, "before": 3, "after": 255 } }),
                json!({ "moment": { "step": step, "time": to } }),
                json!({ "step": { "step": step } }),
                json!({ "replayed": { "step": step } }),
                json!({ "disk": { "step": step } }),
                json!({ "why": { "subject": { "step": step }, "lines": top % 100 } }),
                json!({ "why": { "subject": { "violation": step }, "lines": 0 } }),
            ] {
                let error = viewer.ask(question.clone())["error"].to_string();
                assert!(!error.contains("panic") && !error.contains("has failed"), "{question}: {error}");
            }
        }
        for change in
            ["drop-0", "drop-47", "drop-99999999999", "delay-47--1", "delay-47-NaN", "delay-47-1e300", "x"]
        {
            let error = &viewer.ask_of(change, &json!({ "overview": {} }))["error"];
            assert!(error.as_str().is_some_and(|it| !it.contains("has failed")), "{change}: {error}");
        }
    }
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/browser"]
fn the_page_works_in_chromium() {
    let mut node = Command::new("node");
    node.arg("--test")
        .arg(project("tests/browser/viewer.test.js"))
        .env("NATCALC", env!("CARGO_BIN_EXE_natcalc"));
    let output = node.output().unwrap();
    let printed =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned()).concat();
    assert!(output.status.success() && printed.contains("a failing Raft run"), "{printed}");
}
