//! The commands on terms.

use serde_json::json;

use crate::support::{Folder, project};

fn with_examples() -> Folder {
    let folder = Folder::new();
    for name in ["double.nat", "relays.nat"] {
        folder.write(name, std::fs::read(project("examples/terms").join(name)).unwrap());
    }
    folder
}

#[test]
fn a_script_takes_inputs_and_its_trace_checks_without_the_file() {
    let folder = with_examples();
    for command in ["run", "simulate"] {
        let result = folder
            .run(&format!(
                "natcalc {command} double.nat --input numbers=21 --trace {command}.trace --check --json"
            ))
            .json();
        assert_eq!(
            (&result["outputs"], &result["check"]),
            (&json!([{ "channel": "out", "value": 42 }]), &json!("ok"))
        );
    }
    std::fs::remove_file(folder.path("double.nat")).unwrap();
    folder.run("natcalc check run.trace").gave(0, "ok: the semantics allows all");
    folder.run("natcalc show simulate.trace").gave(0, "out ◁ 42");
    folder.run("natcalc run 's?(n, r). r![n]' --input 's=(1, back)' --trace t").gave(0, "back ◁ [1]");
    folder.run("natcalc check t").gave(0, "ok");
}

#[test]
fn misuse_of_a_script_is_named() {
    let folder = with_examples();
    folder
        .run("natcalc run double.nat --input number=1")
        .gave(2, "no free channel `number`; it has: out, numbers");
    folder.run("natcalc run double.nat --input numbers").gave(2, "expected CHANNEL=VALUE");
    folder.run("natcalc run double.nat --input numbers=1,2").gave(2, "expected one value");
    folder.run("natcalc run double.nat --input numbers=true").gave(1, "double.nat:4:");
    folder.run("natcalc run double.nat --nodes 3").gave(2, "no network flags");
    folder.run("natcalc run double.nat --trace double.nat").gave(2, "would be overwritten");
    folder.run("natcalc run praos --input a=1").gave(2, "not a script");
    folder.run("natcalc step missing.nat").gave(2, "missing.nat: cannot open it");
    folder.run("natcalc equiv 0 'a!'").gave(2, "right:1:3");
    folder.run("natcalc equiv 0 0 --values '1,,2'").gave(2, "--values:1:3");
}

#[test]
fn files_read_alike_however_they_were_saved() {
    let (folder, text) = (Folder::new(), "# é\r\nν n. (n ◁ 1 ∥\r\n n ▷ x. a ◁ x)\r\n");
    folder.write("bom.nat", format!("\u{feff}{text}"));
    folder.write(
        "wide.nat",
        Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes)),
    );
    folder.write(
        "wide.aut",
        Vec::from_iter("des (0,1,2)\r\n(0,a!1,1)\r\n".encode_utf16().flat_map(u16::to_be_bytes)),
    );
    folder.run("natcalc equiv bom.nat wide.nat").gave(0, "equivalent");
    folder.run("natcalc equiv bom.nat wide.aut --weak").gave(0, "equivalent");
}

#[test]
fn step_lists_transitions_in_both_systems() {
    let folder = Folder::new();
    let step = |arguments: &str| folder.run(&format!("natcalc step {arguments}")).gave(0, "").out;
    assert_eq!(step("'new b.(a!b | b?x.c!x)'"), "a ◁ ν n. n  →  n ▷ x. c ◁ x\n");
    assert_eq!(step("'new b.a!b' --basic --derivations"), "ν n  →  a ◁ n\n    scope opening\n");
    assert_eq!(step("'a?x.x!1' --values 0,chan"), "a ▷ 0  →  𝟎\na ▷ a  →  a ◁ 1\na ▷ fresh  →  fresh ◁ 1\n");
    folder.run("natcalc step 'def f(n) = a!n | f(n+1)  f(0)'").gave(3, "there may be more");
}

#[test]
fn equiv_has_three_verdicts_and_names_its_question() {
    let folder = with_examples();
    let equiv = |flags: &str| folder.run(&format!("natcalc equiv relays.nat 'a?*x.b!x' {flags}"));
    equiv("--weak --inputs 3").gave(0, "equivalent: weak bisimilarity in the proper system, with the values {0, 1, chan} and at most 3 inputs");
    equiv("--values 0").gave(1, "it can do a?0");
    equiv("--weak").gave(0, "and no bound on inputs");
    let counting = "natcalc equiv 'def f(n) = a?_.f(n + 1)  f(0)' 'a?*_.0'";
    folder.run(&format!("{counting} --max-states 500")).gave(3, "its bound of 500 states");
    folder.run(&format!("{counting} --max-memory 2")).gave(3, "its bound of 2 MiB of memory");
    let result = equiv("--json --inputs 1").json();
    assert_eq!(
        (&result["verdict"], &result["inputs"], &result["bound"]),
        (&json!("different"), &json!(1), &json!(null))
    );
}

#[test]
fn lts_writes_what_equiv_reads() {
    let folder = with_examples();
    let small = folder.run("natcalc lts relays.nat --values 0 --inputs 1 --minimize weak").gave(0, "").out;
    assert_eq!(small, "des (0, 2, 3)\n(0, \"a?0\", 1)\n(1, \"b!0\", 2)\n");
    folder.write("small.aut", small);
    folder.run("natcalc equiv small.aut relays.nat --values 0 --inputs 1 --weak").gave(0, "equivalent");
    folder.run("natcalc lts small.aut --dot").gave(0, "0 -> 1 [label=\"a?0\"]");
    folder.run("natcalc lts relays.nat --max-states 100").gave(3, "100 states");
    folder.run("natcalc run small.aut").gave(2, "only `equiv` and `lts`");
}

#[test]
fn the_examples_meet_their_specifications() {
    Folder::new().run("relay_chain").gave(0, "Four relays are a bridge");
    Folder::new().run("chain_sync_spec").gave(0, "The pair is weakly bisimilar");
}

#[test]
fn step_answers_for_wide_values_and_says_when_its_list_is_cut() {
    let folder = Folder::new();
    folder.run("natcalc step 'new a b c d e f g h. out!(h,b,c,d,e,f,g,a)'").gave(0, "out ◁ ν ");
    let each = folder
        .run("natcalc step 'def f(n) = if n==0 then 0 else new p q r. (a!(p,q,r,n) | f(n-1))  f(6)' --json");
    assert_eq!(each.json()["transitions"].as_array().unwrap().len(), 6);
    for term in [
        "def f() = new k. (a!k | f())  f()",
        "def f() = a!0 | a?x.0 | f()  f()",
        "def f(n, v) = if n == 0 then a!0 else f(n - 1, [v])  f(101, 0)",
    ] {
        assert_eq!(
            folder.run(&format!("natcalc step '{term}' --values 0 --json")).gave(3, "").json()["complete"],
            false
        );
    }
}

#[test]
fn equiv_notes_values_that_do_not_fit_and_keeps_quotes_apart() {
    let folder = Folder::new();
    folder.run("natcalc equiv 'a?(x, y). b!x' 'a?(x, y). c!y'").gave(0, "note: a process has failed");
    folder.write("double.nat", r#"a!"\"""#);
    folder.write("single.nat", r#"a!"'""#);
    folder.write("double.aut", folder.run("natcalc lts double.nat").out);
    folder.run("natcalc equiv double.aut single.nat").gave(1, "different");
    folder.run("natcalc equiv double.aut double.nat").gave(0, "equivalent");
}
