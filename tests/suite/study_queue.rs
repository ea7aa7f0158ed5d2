//! `sweep --nats`, `explore --nats` and `worker`, against a real `nats-server` on loopback.

use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::support::clusters::{Owned, is_running, signal};
use crate::support::{Folder, project, until};

const STUDY: &str =
    "natcalc sweep praos --nodes 60 --slots 1200 --vary body-bytes=1000,90000 --seeds 0..20 --out a";
const TINY: &str = "unruly sweep unruly --nodes 1 --seeds 0..1 --out a";

struct Nats {
    folder: Folder,
    server: Option<Owned>,
    /// -1 for any.
    port: String,
}

impl Nats {
    fn new() -> Self {
        Self::with(Folder::new(), "-js -sd store")
    }

    fn with(folder: Folder, flags: &str) -> Self {
        let mut nats = Self { folder, server: None, port: "-1".to_owned() };
        nats.restart(flags);
        nats
    }

    fn restart(&mut self, flags: &str) {
        self.server = None;
        let mut command = Command::new("nats-server");
        command.args(["-a", "127.0.0.1", "-p", &self.port]).args(flags.split_whitespace());
        self.server = Some(self.folder.spawn(command.current_dir(self.folder.path("")), "server"));
        self.folder.until_said("server", "Server is ready");
        let log = self.folder.text("server");
        self.port = log.split("connections on 127.0.0.1:").nth(1).unwrap().lines().next().unwrap().to_owned();
    }

    fn line(&self, line: &str) -> String {
        format!("{line} --nats nats://127.0.0.1:{}", self.port)
    }

    fn start(&self, line: &str, log: &str) -> Owned {
        self.folder.start(&self.line(line), log)
    }

    /// In a folder of its own, so that it has none of the study's files.
    fn worker(&self, binary: &str, mood: &str, log: &str) -> Owned {
        let (mut command, own) = (
            self.folder.command(&self.line(&format!("{binary} worker --threads 1"))),
            self.folder.path("own"),
        );
        std::fs::create_dir_all(&own).unwrap();
        self.folder.spawn(command.env("UNRULY", mood).current_dir(own), log)
    }

    fn until_runs(&self, runs: usize) {
        until(|| (self.folder.runs("a") >= runs).then_some(()));
    }

    /// The study ends well, with each run once, and leaves nothing on the server.
    #[track_caller]
    fn ends_as_locally(&self, mut sweep: Owned) {
        static LOCAL: OnceLock<String> = OnceLock::new();
        (self.folder.runs("a")..=40).for_each(|runs| self.until_runs(runs));
        assert_eq!((sweep.code(), self.folder.runs("a")), (0, 40), "{}", self.folder.text("sweep"));
        let local = LOCAL.get_or_init(|| {
            let folder = Folder::new();
            folder.run(STUDY).gave(0, "40 of 40 runs");
            folder.text("a/runs.csv")
        });
        assert!(self.folder.text("a/runs.csv") == *local);
        let stores = ["store", "other"].map(|it| self.folder.path(it).join("jetstream/$G/streams"));
        let newest = stores.iter().rfind(|it| it.parent().unwrap().parent().unwrap().exists()).unwrap();
        until(|| newest.read_dir().map_or(true, |mut it| it.next().is_none()).then_some(()));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn workers_join_before_and_after_and_the_table_is_the_local_one() {
    let nats = Nats::new();
    let mut early = nats.worker("natcalc", "", "early");
    nats.folder.until_said("early", "taking runs");
    let sweep = nats.start(STUDY, "sweep");
    nats.until_runs(2);
    let _late = nats.worker("natcalc", "", "late");
    nats.folder.until_said("late", "working on");
    signal(early.0.id(), "TERM");
    assert_eq!(early.code(), 0);
    nats.ends_as_locally(sweep);
}

#[test]
#[ignore = "needs nats-server"]
fn one_of_two_workers_is_killed() {
    let nats = Nats::new();
    let (sweep, [doomed, _other]) =
        (nats.start(STUDY, "sweep"), ["a.log", "b.log"].map(|log| nats.worker("natcalc", "", log)));
    nats.until_runs(6);
    drop(doomed);
    nats.ends_as_locally(sweep);
}

#[test]
#[ignore = "needs nats-server"]
fn the_server_restarts() {
    restarts_with("store");
}

#[test]
#[ignore = "needs nats-server"]
fn the_server_restarts_without_its_store() {
    restarts_with("other");
}

fn restarts_with(store: &str) {
    let mut nats = Nats::new();
    let (sweep, _workers) =
        (nats.start(STUDY, "sweep"), ["a.log", "b.log"].map(|log| nats.worker("natcalc", "", log)));
    nats.until_runs(5);
    nats.server = None;
    nats.folder.until_said("sweep", "is gone; waiting for it");
    assert!(nats.folder.runs("a") < 40);
    nats.restart(&format!("-js -sd {store}"));
    nats.ends_as_locally(sweep);
}

#[test]
#[ignore = "needs nats-server"]
fn the_coordinator_is_killed_and_started_again() {
    let nats = Nats::new();
    let (first, _worker) = (nats.start(STUDY, "first"), nats.worker("natcalc", "", "worker"));
    nats.until_runs(5);
    drop(first);
    assert!(nats.folder.runs("a") < 40);
    std::thread::sleep(Duration::from_secs(1));
    nats.ends_as_locally(nats.start(STUDY, "sweep"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_long_run_keeps_its_claim_and_a_killed_workers_is_taken_over_within_30_seconds() {
    let nats = Nats::new();
    let mut sweep = nats.start(TINY, "sweep");
    nats.folder.until_said("sweep", "no worker has a run");
    let stuck = nats.worker("unruly", "stuck", "stuck");
    nats.folder.until_said("stuck", "\nstuck");
    let _idle = nats.worker("unruly", "", "idle");
    // Longer than a claim lasts.
    std::thread::sleep(Duration::from_secs(16));
    assert!(nats.folder.runs("a") == 0 && nats.folder.text("idle").contains("working on"));
    drop(stuck);
    let killed = Instant::now();
    assert!(sweep.code() == 0 && killed.elapsed() < Duration::from_secs(30), "{:?}", killed.elapsed());
}

#[test]
#[ignore = "needs nats-server"]
fn an_answer_that_comes_twice_counts_once() {
    let nats = Nats::new();
    let study = "unruly sweep unruly --nodes 1 --seeds 0..1 --vary protocol.mood=large,hang --out a";
    let (mut sweep, slow) = (nats.start(study, "sweep"), nats.worker("unruly", "", "slow"));
    until(|| slow.children().pop());
    signal(slow.0.id(), "STOP");
    let other = nats.folder.start(&nats.line("unruly worker --threads 2"), "other");
    nats.until_runs(1);
    signal(slow.0.id(), "CONT");
    std::thread::sleep(Duration::from_secs(2));
    let runners = other.children();
    signal(sweep.0.id(), "INT");
    assert_eq!((sweep.code(), nats.folder.runs("a")), (3, 1));
    // The worker gives up the run that hangs.
    until(|| runners.iter().any(|&it| !is_running(it)).then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_of_another_revision_declines_and_says_why() {
    let nats = Nats::new();
    let _wrong = [nats.worker("unruly", "later", "later"), nats.worker("natcalc", "", "lacking")];
    let mut sweep = nats.start(TINY, "sweep");
    for (log, cause) in
        [("later", "revision 1 of `unruly`, and the worker has 2"), ("lacking", "the worker has only praos")]
    {
        [log, "sweep"].into_iter().for_each(|log| nats.folder.until_said(log, cause));
    }
    assert_eq!(nats.folder.runs("a"), 0);
    let _right = nats.worker("unruly", "", "right");
    assert_eq!(sweep.code(), 0);
}

#[test]
#[ignore = "needs nats-server"]
fn what_is_too_large_for_a_worker_is_made_again_by_the_same_command() {
    let (nats, study) = (Nats::new(), format!("{TINY} --set protocol.mood=large"));
    for (memory, code, said) in [("50MB", 3, "more memory than its machine has"), ("1GB", 0, "0 failed")] {
        let _worker = nats.start(&format!("unruly worker --max-memory {memory}"), "worker");
        nats.folder.run(&nats.line(&study)).gave(code, said);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_copy_of_a_folder_takes_no_answer_of_another_point() {
    let nats = Nats::new();
    let study = |size: u32, out: &str| {
        format!("unruly sweep unruly --nodes 1 --seeds 0..1 --vary protocol.size=1,{size} --out {out}")
    };
    nats.folder.run(&study(2, "a")).gave(0, "2 of 2");
    std::fs::create_dir(nats.folder.path("b")).unwrap();
    nats.folder.write("b/journal.jsonl", nats.folder.read("a/journal.jsonl"));
    let first = nats.start(&study(5, "a"), "first");
    nats.folder.until_said("first", "no worker has a run");
    drop(first);
    let _worker = nats.worker("unruly", "", "worker");
    nats.folder.run(&nats.line(&study(9, "b"))).gave(0, "2 of 2");
    assert_eq!(nats.folder.column("b/runs.csv", "metrics.<b>size</b>.mean"), ["1.0", "9.0"]);
}

#[test]
#[ignore = "needs nats-server"]
fn large_files_travel_and_failed_rows_are_the_local_ones() {
    // The server takes only short messages, and only on the subjects that the manual names.
    let (folder, subjects) = (Folder::new(), "['natcalc.>', '$O.>', '$JS.>', '_INBOX.>']");
    let user =
        format!("{{ user: me, password: x, permissions: {{ publish: {subjects}, subscribe: {subjects} }} }}");
    folder.write(
        "strict.conf",
        format!("max_payload: 64KB\nno_auth_user: me\nauthorization {{ users: [{user}] }}"),
    );
    let nats = Nats::with(folder, "-js -sd store -c strict.conf");
    let _worker = nats.worker("unruly", "", "worker");
    let long = "x".repeat(1_500_000);
    nats.folder.write("net.yaml", std::fs::read(project("examples/scenarios/triangle.yaml")).unwrap());
    nats.folder.write("large.toml", format!("topology = 'net.yaml'\nprotocol.unread = '{long}'"));
    let study = "unruly sweep unruly --config large.toml --vary protocol.mood=calm,panic,abort,greedy --seeds 0..1 --max-memory 200MB";
    nats.folder.run(&nats.line(&format!("{study} --out a"))).gave(1, "4 of 4 runs, 3 failed");
    nats.folder.run(&format!("{study} --out b")).gave(1, "4 of 4 runs, 3 failed");
    assert_eq!(nats.folder.text("a/runs.csv"), nats.folder.text("b/runs.csv"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_fault_search_finds_on_workers_what_it_finds_alone() {
    let (nats, search) = (Nats::new(), "natcalc explore praos --nodes 5 --k 4 --chaos --max-schedules 100");
    let search = format!("{search} --json --save-scenario found.toml --trace found.trace");
    let alone = (nats.folder.run(&search).gave(1, "common-prefix").out, nats.folder.text("found.toml"));
    let unattended = nats.line("natcalc explore praos --chaos --budget 1s");
    nats.folder.run(&unattended).gave(3, "no run got to its end");
    let _workers = ["a.log", "b.log"].map(|log| nats.worker("natcalc", "", log));
    assert_eq!((nats.folder.run(&nats.line(&search)).out, nats.folder.text("found.toml")), alone);
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_that_is_missing_or_has_no_jetstream_gets_a_clear_error() {
    let mut nats = Nats::with(Folder::new(), "");
    for cause in ["it has no JetStream; start it as `nats-server -js`", "`nats-server -js` starts one"] {
        for command in [TINY, "natcalc worker", "natcalc explore praos --chaos"] {
            nats.folder.run(&nats.line(command)).gave(2, cause);
        }
        nats.server = None;
    }
    assert!(!nats.folder.path("a").exists());
    for slip in ["nats://me:secret@127.0.0.1".to_owned(), nats.line("--nats-creds SUsecret")] {
        assert!(!nats.folder.run(&format!("natcalc worker {slip}")).gave(2, "error").err.contains("secret"));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn credentials_and_tls_work_and_appear_in_no_output() {
    let folder = Folder::new();
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(rcgen::DnType::CommonName, "authority");
    let (authority, key) = (
        CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let certificate =
        CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
    let user = nkeys::KeyPair::new_user();
    let seed = user.seed().unwrap();
    for (name, text) in [
        ("ca", authority.pem()),
        ("cert", certificate.pem()),
        ("key", key.serialize_pem()),
        ("seed", seed.clone()),
    ] {
        folder.write(name, text);
    }
    folder.write("nkey.conf", format!("authorization {{ users = [{{ nkey = {} }}] }}", user.public_key()));
    let (mut nats, tls) = (Nats::with(folder, ""), "--nats-ca ca --nats-cert cert --nats-key key");
    let mutual = "--user me --pass se/cr@et --tlsverify --tlscert cert --tlskey key --tlscacert ca";
    let cases = [
        (
            mutual,
            format!("tls://me:se%2Fcr@et@HOST {tls}"),
            ("NATS_TOKEN", ""),
            format!("me:secret@HOST {tls}"),
        ),
        (mutual, format!("me@HOST {tls}"), ("NATS_PASSWORD", "se/cr@et"), "me:se/cr@et@HOST".to_owned()),
        ("--auth secret", "HOST".to_owned(), ("NATS_TOKEN", "secret"), "secrets@HOST".to_owned()),
        (
            "-c nkey.conf",
            "HOST --nats-creds seed".to_owned(),
            ("NATS_TOKEN", ""),
            "HOST --nats-creds key".to_owned(),
        ),
    ];
    for (at, (server, good, (variable, value), bad)) in cases.into_iter().enumerate() {
        nats.restart(&format!("-js -sd store {server}"));
        let (folder, host) = (&nats.folder, format!("127.0.0.1:{}", nats.port));
        let start = |line: &str, way: &str, log: &str| {
            let mut command = folder.command(&format!("{line} --nats {}", way.replace("HOST", &host)));
            folder.spawn(command.env(variable, value), log)
        };
        let study = format!("{TINY}{at} --set protocol.size=100");
        assert_eq!(start(&study, &bad, "bad").code(), 2, "{}", folder.text("bad"));
        let _worker = start("unruly worker", &good, "worker");
        assert_eq!(start(&study, &good, "sweep").code(), 1, "{}", folder.text("sweep"));
        let files = ["runs.csv", "report.html", "journal.jsonl"].map(|file| format!("a{at}/{file}"));
        let all = String::from_iter(
            files.iter().map(String::as_str).chain(["bad", "worker", "sweep"]).map(|it| folder.text(it)),
        );
        assert!(
            all.contains("repeat it with")
                && ["secret", "cr@", "%2F", &seed, "PRIVATE"].iter().all(|it| !all.contains(it)),
            "{all}"
        );
    }
}
