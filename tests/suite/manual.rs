//! The README and the manual say what the product does.
//!
//! A `console` block is run, and its output compared. An `sh` block needs other hosts, outside data or
//! Ctrl-C, so only its flags are tried. `rust` blocks are doctests, and `rust,ignore` ones quote an example.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Folder, project};

/// The pages that have a test of their own, which goes on where they stop.
const CASES: [&str; 4] = ["debugging.md", "faults.md", "processes.md", "tutorial.md"];

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(project(folder)).unwrap().map(|entry| entry.unwrap().path());
    Vec::from_iter(all.filter(|file| file.extension().is_some_and(|it| it == extension)))
}

fn pages() -> Vec<PathBuf> {
    [files("docs", "md"), vec![project("README.md")]].concat()
}

fn text(file: impl AsRef<Path>) -> String {
    fs::read_to_string(file).unwrap()
}

/// The language and the contents of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
}

fn blocks_in<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    blocks(page).filter(move |block| block.0 == language).map(|block| block.1)
}

/// Whether `line` is `pattern`, in which `…` stands for any text.
fn fits(pattern: &str, line: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == line,
        Some((head, tail)) => line.strip_prefix(head).is_some_and(|rest| {
            (0..=rest.len()).filter_map(|at| rest.get(at..)).any(|rest| fits(tail, rest))
        }),
    }
}

/// A folder with the examples' inputs, and with each file that `page` gives under a line `# NAME`.
fn folder_for(page: &str) -> Folder {
    let folder = Folder::new();
    for kind in ["examples", "examples/scenarios", "examples/studies", "examples/terms"] {
        fs::create_dir(folder.path(kind)).unwrap();
        for file in ["toml", "yaml", "nat"].into_iter().flat_map(|extension| files(kind, extension)) {
            fs::copy(&file, folder.path(kind).join(file.file_name().unwrap())).unwrap();
        }
    }
    for (_, block) in blocks(page) {
        let name = block.lines().next().and_then(|line| line.strip_prefix("# "));
        name.into_iter().filter(|name| !name.contains(' ')).for_each(|name| folder.write(name, block));
    }
    folder
}

/// Runs the commands that a page shows, and compares their output.
fn follow(name: impl AsRef<Path>) -> Folder {
    let page = text(project("docs").join(&name));
    let folder = folder_for(&page);
    for run in blocks_in(&page, "console").flat_map(|block| block.strip_prefix("$ ").unwrap().split("\n$ ")) {
        let (command, rest) = run.split_once('\n').unwrap_or((run, ""));
        let (typed, expected): (Vec<&str>, Vec<&str>) =
            rest.lines().partition(|line| line.starts_with("replay> "));
        let ran = folder.feed(command, &typed.join("\n").replace("replay> ", ""));
        let is_alike = ran.out.lines().count() == expected.len()
            && expected.iter().zip(ran.out.lines()).all(|(pattern, line)| fits(pattern, line));
        assert!(is_alike && ran.code != 2, "{:?}: {command}\n{}{}", name.as_ref(), ran.out, ran.err);
    }
    folder
}

#[test]
fn the_tutorial_goes_as_it_is_told() {
    let (page, example) = (text(project("docs/tutorial.md")), text(project("examples/backup.rs")));
    let code = Vec::from_iter(blocks_in(&page, "rust,ignore")).join("\n");
    assert_eq!(code, example.split_once("\n\n").unwrap().1);
    follow("tutorial.md").run("backup check bug.trace").gave(0, "ok: ");
}

#[test]
fn the_first_program_goes_as_it_is_told() {
    follow("processes.md")
        .run("commit explore commit --set 'votes=[true, false, true]'")
        .gave(0, "is complete");
}

#[test]
fn the_case_in_the_manual_goes_as_it_is_told() {
    let folder = follow("debugging.md");
    folder.run("chain_sync_bug check fine.trace").gave(0, "ok: the semantics allows all");
    folder.run("chain_sync_bug check bug.trace").gave(0, "end: process `network` failed");
}

#[test]
fn the_vote_that_is_not_stored_goes_as_it_is_told() {
    let folder = follow("faults.md");
    folder.run("raft simulate raft --config vote.toml").gave(1, "`one leader a term` is violated");
    folder.run("raft check vote.trace").gave(0, "ok: ");
    let story = folder.feed("raft replay vote.trace", "why").out;
    let lines = Vec::from_iter(story.lines());
    assert!(lines.len() <= 24 && lines.iter().all(|line| line.chars().count() <= 132), "{story}");
    let votes = Vec::from_iter((0..lines.len()).filter(|&at| lines[at].contains(", Vote) →")));
    let voter = |at: usize| lines[at].split_whitespace().nth(2).unwrap();
    assert!(votes.len() == 2 && voter(votes[0]) == voter(votes[1]), "{story}");
    let between = &lines[votes[0]..votes[1]];
    assert!(
        between.iter().any(|line| line.contains(voter(votes[0])) && line.ends_with("crashes")),
        "{story}"
    );
}

#[test]
fn the_other_pages_go_as_they_are_told() {
    let others =
        Vec::from_iter(pages().into_iter().filter(|page| !CASES.iter().any(|it| page.ends_with(it))));
    assert!(others.iter().any(|page| blocks_in(&text(page), "console").count() > 0));
    others.into_iter().for_each(|page| drop(follow(page)));
}

#[test]
fn commands_that_are_not_run_have_known_flags() {
    let (folder, mut tried) = (Folder::new(), 0);
    let is_ours = |name: &str| name == "natcalc" || project(&format!("examples/{name}.rs")).exists();
    for page in pages() {
        let page = text(page).replace("\\\n", " ").replace("cargo run --release --", "natcalc");
        for line in blocks_in(&page, "sh").flat_map(str::lines) {
            let command = line.split(" #").next().unwrap();
            if command.split(' ').next().is_some_and(is_ours) {
                folder.run(&format!("{command} --help")).gave(0, "Usage:");
                tried += 1;
            }
        }
    }
    assert!(tried > 10, "{tried}");
}

#[test]
fn code_that_is_no_doctest_is_quoted_from_an_example() {
    let examples = String::from_iter(files("examples", "rs").into_iter().map(text));
    let doctests = text(project("src/lib.rs"));
    for file in pages() {
        let (page, name) = (text(&file), file.file_name().unwrap().to_str().unwrap());
        for (language, block) in blocks(&page).filter(|block| block.0.starts_with("rust")) {
            match language {
                "rust,ignore" => assert!(examples.contains(block), "{name}:\n{block}"),
                _ => assert!(doctests.contains(&format!("/{name}\")")), "src/lib.rs does not include {name}"),
            }
        }
    }
    let study = text(project("examples/studies/leios-load.toml"));
    assert!(text(project("docs/studies.md")).contains(&study));
}

#[test]
fn links_lead_somewhere() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        String::from_iter(kept).to_lowercase().replace(' ', "-")
    };
    for file in pages() {
        let prose = String::from_iter(text(&file).split("```").step_by(2));
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (path, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { file.clone() } else { file.with_file_name(path) };
            let has_section =
                || text(&target).lines().any(|line| line.starts_with('#') && anchor(line) == section);
            assert!(target.exists() && (section.is_empty() || has_section()), "{file:?} links to {link}");
        }
    }
}
