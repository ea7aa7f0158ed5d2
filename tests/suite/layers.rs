//! Imports run one way, and only the runtime sees the inside of the calculus.

use std::fs;
use std::path::Path;

use crate::support::imports::{Source, circle, graph, tokens};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The Rust files under `folder` of the workspace, with their paths from there.
fn sources(folder: &str) -> Vec<Source> {
    let top = Path::new(ROOT).join(folder);
    let (mut found, mut pending) = (Vec::new(), vec![top.clone()]);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let name = path.strip_prefix(&top).unwrap().to_str().unwrap().replace('\\', "/");
            found.push((name, fs::read_to_string(path).unwrap()));
        }
    }
    found.sort();
    found
}

/// The source folder of each crate.
fn crates() -> Vec<String> {
    let entries = fs::read_dir(ROOT).unwrap().map(|entry| entry.unwrap());
    let members = entries.filter(|entry| entry.path().join("Cargo.toml").exists());
    let mut all: Vec<String> = members.map(|entry| format!("{}/src", entry.file_name().display())).collect();
    all.push("src".to_owned());
    all.sort();
    assert!(["calculus/src", "runtime/src"].iter().all(|known| all.iter().any(|found| found == known)));
    all
}

/// The files whose text `mentions` something, in all crates but the `allowed` ones.
fn offenders(allowed: &[&str], mentions: impl Fn(&str) -> bool) -> Vec<String> {
    let folders = crates().into_iter().chain(["benches", "examples"].map(String::from));
    let mut found = Vec::new();
    for folder in folders.filter(|folder| !allowed.contains(&folder.as_str())) {
        let files = sources(&folder).into_iter().filter(|(_, text)| mentions(text));
        found.extend(files.map(|(path, _)| format!("{folder}/{path}")));
    }
    found
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circle_in = |folder: &String| Some(format!("in {folder}: {}", circle(&graph(&sources(folder)))?));
    let circles: Vec<String> = crates().iter().filter_map(circle_in).collect();
    assert!(circles.is_empty(), "imports go round\n{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_however_its_imports_are_written() {
    let with = |last: &str| {
        let files = [
            ("lib.rs", "mod a; mod b; mod c; pub use b::{inner::Thing as B, Other}; pub use c::C;"),
            ("a.rs", "use crate::{Elsewhere, B};"),
            ("b/mod.rs", "mod inner;"),
            ("b/inner.rs", "fn f<'a>(_: &'a u8) { ('\"', super::super::c::g()) }"),
            ("c.rs", last),
        ];
        circle(&graph(&files.map(|(path, text)| (path.to_owned(), text.to_owned()))))
    };
    for closing in [
        "use crate::a::A;",
        "use super::{C, a::{self, A}};",
        "mod tests { use super::super::a; }",
        "macro_rules! m { () => { $crate::a::f() } }",
    ] {
        assert_eq!(with(closing).unwrap(), "a (a.rs) → b (b/inner.rs) → c (c.rs) → a", "{closing}");
    }
    for harmless in [
        "/// See [`crate::a`].\npub(crate) struct C; /* crate::a */",
        r##"const TEXTS: [&str; 2] = ["\" crate::a", r#"" crate::a"#];"##,
        "mod tests { use super::a; }",
        "use crate::{c::{C, a}};",
    ] {
        assert_eq!(with(harmless), None, "{harmless}");
    }
}

#[test]
fn only_the_runtime_uses_the_interpreter_module() {
    let found = offenders(&["calculus/src", "runtime/src"], |text| tokens(text).contains(&"interpreter"));
    assert!(found.is_empty(), "{found:?}");
}

#[test]
fn only_the_runtime_prefetches() {
    let found = offenders(&["runtime/src"], |text| text.to_lowercase().contains("prefetch"));
    assert!(found.is_empty(), "{found:?}");
}

#[test]
fn nothing_but_the_interpreter_module_is_hidden() {
    let found = offenders(&[], |text| {
        let code = tokens(text).concat().replace("#[doc(hidden)]pubmodinterpreter;", "");
        code.contains("doc(hidden")
    });
    assert!(found.is_empty(), "{found:?}");
}
