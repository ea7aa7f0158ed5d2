//! Reads from a crate's sources which of its top-level modules import which.

use std::collections::{BTreeMap, BTreeSet};

/// A file's path from the crate's `src`, and its text.
pub(crate) type Source = (String, String);

/// For each module, those that it imports, each with a file that does so.
pub(crate) type Graph = BTreeMap<String, BTreeMap<String, String>>;

/// The words and signs of `text`, without comments, strings and characters.
pub(crate) fn tokens(mut text: &str) -> Vec<&str> {
    let mut found = Vec::new();
    while let Some(first) = text.chars().next() {
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let length = prose(text, word).unwrap_or_else(|| {
            let length = if text.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
            found.extend((!first.is_whitespace()).then_some(&text[..length]));
            length
        });
        text = &text[length..];
    }
    found
}

/// The length of the comment or literal that `text` begins with. Its first `word` bytes are a word.
fn prose(text: &str, word: usize) -> Option<usize> {
    let through =
        |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
    let hashes = text[word..].bytes().take_while(|&byte| byte == b'#').count();
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(through(2, "\n")),
        [b'/', b'*', ..] => Some(through(2, "*/")),
        [b'\'', b'\\', ..] => Some(through(3, "'")),
        // Anything else after an apostrophe is a lifetime.
        [b'\'', ..] => (text.chars().nth(2) == Some('\'')).then(|| through(1, "'")),
        [b'"', rest @ ..] => {
            let mut escaped = false;
            let end = rest.iter().position(|&byte| {
                let ends = byte == b'"' && !escaped;
                escaped = byte == b'\\' && !escaped;
                ends
            });
            end.map(|at| at + 2)
        }
        _ if matches!(&text[..word], "r" | "br") && text[word + hashes..].starts_with('"') => {
            Some(through(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))))
        }
        _ => None,
    }
}

/// Reads a path or a `use` tree that stands in `module`. Gives each path in it from the crate's
/// root, with the name that it goes by.
fn paths<'a>(rest: &mut &[&'a str], mut module: Vec<&'a str>) -> Vec<(Vec<&'a str>, &'a str)> {
    let mut found = Vec::new();
    while let Some(&token) = rest.split_off_first() {
        match token {
            "{" => {
                while rest.first() != Some(&"}") {
                    found.extend(paths(rest, module.clone()));
                    *rest = rest.strip_prefix(&[","]).unwrap_or(rest);
                }
                rest.split_off_first();
                break;
            }
            "crate" => module.clear(),
            "super" => _ = module.pop(),
            "self" => {}
            _ => module.push(token),
        }
        let (name, length) = match **rest {
            ["::", ..] => {
                rest.split_off_first();
                continue;
            }
            ["as", name, ..] => (name, 2),
            _ => (module.last().copied().unwrap_or(token), 0),
        };
        *rest = &rest[length..];
        found.push((module, name));
        break;
    }
    found
}

/// The first segment of each path in `code` that begins with `crate` or `super`.
fn mentioned<'a>(mut code: &[&'a str], mut module: Vec<&'a str>) -> BTreeSet<&'a str> {
    // For each open brace, whether it is that of a module.
    let (mut found, mut braces) = (BTreeSet::new(), Vec::new());
    while !code.is_empty() {
        match *code {
            ["crate" | "super", "::", ..] => {
                let all = paths(&mut code, module.clone());
                found.extend(all.iter().filter_map(|(path, _)| path.first().copied()));
                continue;
            }
            ["mod", name, "{", ..] => {
                module.push(name);
                braces.push(true);
                code = &code[2..];
            }
            ["{", ..] => braces.push(false),
            ["}", ..] => module.truncate(module.len() - usize::from(braces.pop() == Some(true))),
            _ => {}
        }
        code = &code[1..];
    }
    found
}

/// An import through the root counts for the module that the root takes the item from.
pub(crate) fn graph(sources: &[Source]) -> Graph {
    let (mut homes, mut files) = (BTreeMap::new(), Vec::new());
    for (path, text) in sources.iter().filter(|(path, _)| path != "main.rs") {
        let code = tokens(text);
        if path == "lib.rs" {
            for at in (0..code.len()).filter(|&at| code[at] == "use") {
                for (path, name) in paths(&mut &code[at + 1..], Vec::new()) {
                    assert_ne!(name, "*", "a glob in the root hides where an item comes from");
                    homes.entry(name).or_insert(path[0]);
                }
            }
        } else {
            let module: Vec<&str> =
                path.trim_end_matches(".rs").trim_end_matches("/mod").split('/').collect();
            files.push((path, module[0], mentioned(&code, module)));
        }
    }
    let modules: BTreeSet<&str> = files.iter().map(|&(_, module, _)| module).collect();
    let mut graph = Graph::new();
    for (path, from, names) in files {
        // A module and a function may share a name, so a name can lead to both.
        let is_imported =
            |to: &&str| names.iter().any(|name| [*to, "*"].contains(name) || homes.get(name) == Some(to));
        for to in modules.iter().copied().filter(|&to| to != from).filter(is_imported) {
            graph.entry(from.to_owned()).or_default().entry(to.to_owned()).or_insert(path.clone());
        }
    }
    graph
}

/// One circle, if there is any, with the file that makes each of its imports.
pub(crate) fn circle(graph: &Graph) -> Option<String> {
    fn follow<'a>(
        graph: &'a Graph,
        module: &'a str,
        trail: &mut Vec<(&'a str, &'a str)>,
        seen: &mut BTreeSet<&'a str>,
    ) -> Option<String> {
        if let Some(at) = trail.iter().position(|&(earlier, _)| earlier == module) {
            let steps: String =
                trail[at..].iter().map(|(from, file)| format!("{from} ({file}) → ")).collect();
            return Some(steps + module);
        }
        graph.get(module).filter(|_| seen.insert(module))?.iter().find_map(|(next, file)| {
            trail.push((module, file));
            let found = follow(graph, next, trail, seen);
            trail.pop();
            found
        })
    }
    graph.keys().find_map(|module| follow(graph, module, &mut Vec::new(), &mut BTreeSet::new()))
}
