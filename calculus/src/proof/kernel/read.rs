//! Reads a certificate. `docs/proofs.md` gives the format.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::moves::Move;
use super::outline::{Argument, Outline, Pair, SIDES, Step};
use super::table::{ANY, Shape, Table};
use super::term::{Channel, Part, Renaming, Term};
use super::write::{FORMAT, HEADER, question};
use super::{Domain, Kernel};
use crate::Chan;
use crate::channel::name;
use crate::notation::{Literal, Script, Val};
use crate::theory::System;
use crate::value::plain;

/// The line of a fault, and its cause.
type Result<T> = std::result::Result<T, (usize, String)>;

/// What a certificate holds.
pub(crate) struct Contents {
    pub(crate) kernel: Kernel,
    pub(crate) outline: Outline,
    pub(crate) scripts: [Script; 2],
    pub(crate) question: String,
}

/// The lines that are left, last first, each with its number.
struct Lines {
    rest: Vec<(usize, String)>,
    /// The number of the one that was taken last.
    at: usize,
}

impl Lines {
    fn new(text: &str) -> Self {
        let mut rest: Vec<(usize, String)> = Vec::new();
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        for (number, line) in (1..).zip(text.split(['\n', '\r']).map(str::trim)) {
            match rest.last_mut() {
                _ if line.is_empty() || line.starts_with('#') => {}
                Some((_, last)) if line.starts_with(['∥', '|']) => *last += &format!("\n{line}"),
                _ => rest.push((number, line.to_owned())),
            }
        }
        rest.reverse();
        Self { rest, at: 1 }
    }

    /// What follows `words` in the next line, if it begins with them.
    fn take(&mut self, words: &str) -> Option<String> {
        let rest = after(&self.rest.last()?.1, words)?.to_owned();
        self.at = self.rest.pop()?.0;
        Some(rest)
    }

    /// Whether the next line is just `word`.
    fn skip(&mut self, word: &str) -> bool {
        self.rest.last().is_some_and(|(_, line)| line == word) && self.take(word).is_some()
    }

    fn expect(&mut self, words: &str) -> Result<String> {
        self.take(words).ok_or_else(|| self.expected(&format!("`{words}`")))
    }

    fn expected(&self, what: &str) -> (usize, String) {
        match self.rest.last() {
            None => (self.at, format!("the text ends after this line; expected {what}")),
            Some((number, line)) => {
                let start: String = line.chars().take(40).collect();
                (*number, format!("expected {what}, and found `{}`", plain(&start)))
            }
        }
    }

    fn fault(&self, cause: impl ToString) -> (usize, String) {
        (self.at, cause.to_string())
    }
}

/// What follows `words` in `text`, if it begins with them.
fn after<'a>(text: &'a str, words: &str) -> Option<&'a str> {
    words.split(' ').try_fold(text, |text, word| {
        let rest = text.strip_prefix(word)?;
        (rest.is_empty() || rest.starts_with(char::is_whitespace)).then(|| rest.trim_start())
    })
}

fn side(text: &str) -> Option<(usize, &str)> {
    (0..2).find_map(|side| Some((side, after(text, SIDES[side])?)))
}

struct Reader {
    lines: Lines,
    kernel: Kernel,
    /// Steps repeat, and to parse one means to parse the definitions too.
    parts: FxHashMap<String, Vec<Part>>,
}

pub(crate) fn read(text: &str, max_components: usize) -> Result<Contents> {
    let mut lines = Lines::new(text);
    let format = lines.expect(HEADER)?;
    if format != FORMAT {
        return Err(
            lines.fault(format!("the format is `{}`, and this natcalc reads {FORMAT}", plain(&format)))
        );
    }
    let asked = lines.expect("relation")?;
    let mut relations =
        [true, false].into_iter().flat_map(|weak| [(weak, System::Proper), (weak, System::Basic)]);
    let (weak, system) = relations
        .find(|&(weak, system)| after(&asked, &question(weak, system)) == Some(""))
        .ok_or_else(|| {
            lines.fault("expected `weak` or `strong`, `bisimilarity in the`, and `proper` or `basic system`")
        })?;
    let common = (lines.expect("values")?, lines.at);
    let further: Vec<(String, usize)> =
        std::iter::from_fn(|| Some((lines.take("channel")?, lines.at))).collect();
    let first = lines.rest.last().map_or(lines.at, |(number, _)| *number);
    let definitions: String = std::iter::from_fn(|| Some(format!("def {}\n", lines.take("def")?))).collect();
    let script = Script::parse("the definitions", &format!("{definitions}𝟎"))
        .map_err(|error| (first, error.to_string()))?;
    let kernel = Kernel::new(Table::new(system, definitions, &script, max_components), weak);
    let mut reader = Reader { lines, kernel, parts: FxHashMap::default() };
    reader.domain(common, further)?;
    let (outline, scripts) = reader.outline()?;
    let Reader { kernel, .. } = reader;
    let question = format!(
        "{}, with the values {{{}}}",
        question(weak, system),
        kernel.values_text(&kernel.domain.common)
    );
    Ok(Contents { kernel, outline, scripts, question })
}

impl Reader {
    fn domain(&mut self, (common, line): (String, usize), further: Vec<(String, usize)>) -> Result<()> {
        let end = std::mem::replace(&mut self.lines.at, line);
        let mut domain = Domain { common: self.values(&common)?, further: BTreeMap::new() };
        for (text, line) in further {
            self.lines.at = line;
            let (channel, values) =
                text.split_once(" also ").ok_or_else(|| self.lines.fault("expected `also`"))?;
            let (channel, values) = (self.channel(channel)?, self.values(values)?);
            domain.further.entry(channel).or_default().extend(values);
        }
        self.kernel.set_domain(domain);
        self.lines.at = end;
        Ok(())
    }

    fn values(&mut self, text: &str) -> Result<BTreeSet<Shape>> {
        let literals = Literal::parse_list("the values", text).map_err(|error| self.lines.fault(error))?;
        let shapes = literals.into_iter().map(|literal| {
            if literal.channels().any(|channel| channel != "chan") {
                return Err(self.lines.fault("the only channel that a value may hold here is `chan`"));
            }
            let any: Chan<Val> = Chan::from_name(name(ANY.into()));
            let value = literal.value(&[any]).map_err(|error| self.lines.fault(error))?;
            let message = self.kernel.table.message(ANY, value).map_err(|bound| self.lines.fault(bound))?;
            Ok(self.kernel.table.shape(message))
        });
        shapes.collect()
    }

    fn outline(&mut self) -> Result<(Outline, [Script; 2])> {
        if !self.lines.skip("claim") {
            return Err(self.lines.expected("`claim`"));
        }
        let scripts = self.scripts()?;
        let claim = self.kernel.claim(scripts.each_ref()).map_err(|bound| self.lines.fault(bound))?;
        if !self.kernel.domain.is_fair(&self.kernel.table, &self.kernel.table.public(&claim)) {
            return Err(self
                .lines
                .fault("where `values` has a channel, no free channel of the claim has an `also`"));
        }
        if !self.lines.skip("because") {
            return Err(self.lines.expected("`because`"));
        }
        let mut outline = Outline { pairs: BTreeMap::new(), claim, argument: self.argument()? };
        let mut lemma: usize = 0;
        while self.lines.skip("lemma") {
            lemma += 1;
            while let Some(number) = self.lines.take("pair") {
                let number = self.number(&number)?;
                if outline.pairs.contains_key(&number) {
                    return Err(self.lines.fault(format!("there is a pair {number} already")));
                }
                outline.pairs.insert(number, self.pair(lemma)?);
            }
        }
        if self.lines.rest.is_empty() {
            Ok((outline, scripts))
        } else {
            Err(self.lines.expected("`lemma`, `pair` or `when`"))
        }
    }

    fn script(&self, text: &str) -> Result<Script> {
        self.kernel.table.parse("the term", text).map_err(|error| self.lines.fault(error))
    }

    fn scripts(&mut self) -> Result<[Script; 2]> {
        let left = self.lines.expect("left is").and_then(|text| self.script(&text))?;
        Ok([left, self.lines.expect("right is").and_then(|text| self.script(&text))?])
    }

    fn pair(&mut self, lemma: usize) -> Result<Pair> {
        let (line, scripts) = (self.lines.at, self.scripts()?);
        let terms = self.kernel.table.terms(scripts.each_ref()).map_err(|bound| self.lines.fault(bound))?;
        let mut pair = Pair { line, lemma, terms, cases: BTreeMap::new() };
        while let Some(text) = self.lines.take("when") {
            let (side, text) = side(&text).ok_or_else(|| self.lines.fault("expected `left` or `right`"))?;
            let Step::Moves(challenge) = self.step(text)? else {
                return Err(self.lines.fault("expected `gives`, `takes` or `passes`"));
            };
            if pair.cases.contains_key(&(side, challenge)) {
                return Err(self.lines.fault("this move has a case already"));
            }
            pair.cases.insert((side, challenge), self.argument()?);
        }
        Ok(pair)
    }

    fn argument(&mut self) -> Result<Argument> {
        let mut argument = Argument { line: self.lines.at, ..Argument::default() };
        while let Some((side, text)) = (0..2).find_map(|side| Some((side, self.lines.take(SIDES[side])?))) {
            argument.steps.push((side, self.step(&text)?));
        }
        let text = self.lines.take("so").ok_or_else(|| self.lines.expected("`left`, `right` or `so`"))?;
        if text != "same" {
            let text = after(&text, "pair").ok_or_else(|| self.lines.fault("expected `same` or `pair`"))?;
            argument.pair = Some(match text.split_once(" with ") {
                None => (self.number(text)?, Renaming::new()),
                Some((number, renaming)) => (self.number(number)?, self.renaming(renaming)?),
            });
        }
        Ok(argument)
    }

    fn step(&mut self, text: &str) -> Result<Step> {
        let (verb, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        Ok(match verb {
            "gives" if let Some(rest) = after(rest.trim_start(), "a copy of") => {
                Step::Moves(Move::GivesCopy(self.part(rest)?))
            }
            "passes" if let Some(rest) = after(rest.trim_start(), "a copy of") => self
                .meeting(rest)
                .map(|(message, receive)| Step::Moves(Move::PassesCopy(message, receive)))?,
            "gives" => Step::Moves(Move::Gives(self.part(rest)?)),
            "takes" => {
                self.meeting(rest).map(|(message, receive)| Step::Moves(Move::Takes(message, receive)))?
            }
            "passes" => {
                self.meeting(rest).map(|(message, receive)| Step::Moves(Move::Passes(message, receive)))?
            }
            "contracts" => self.meeting(rest).map(|(message, receive)| Step::Contracts(message, receive))?,
            "drops" => Step::Drops(self.part(rest)?),
            "thins" => Step::Thins(self.part(rest)?),
            "renames" => Step::Renames(self.renaming(rest)?),
            "rewrites" => {
                let words = after(rest.trim_start(), "the").and_then(side);
                let (from, number) =
                    words.and_then(|(from, rest)| Some((from, after(rest, "of pair")?))).ok_or_else(
                        || self.lines.fault("expected `the left of pair N` or `the right of pair N`"),
                    )?;
                Step::Rewrites { pair: self.number(number)?, from }
            }
            _ => {
                let verbs =
                    "`gives`, `takes`, `passes`, `contracts`, `drops`, `thins`, `renames` or `rewrites`";
                return Err(self.lines.fault(format!("expected {verbs}")));
            }
        })
    }

    /// The parts of a term without scopes or copies, sends first. Any other term has none.
    fn parts(&mut self, text: &str) -> Result<Vec<Part>> {
        if !self.parts.contains_key(text) {
            let script = self.script(text)?;
            let table = &mut self.kernel.table;
            let [Term { private, bag }] = table.terms([&script]).map_err(|bound| self.lines.fault(bound))?;
            let plain = private.is_empty() && bag.iter().all(|(_, count)| count == 1);
            let mut parts: Vec<Part> = bag.parts().filter(|_| plain).collect();
            parts.sort_by_key(|&part| table.receives(part));
            self.parts.insert(text.to_owned(), parts);
        }
        Ok(self.parts[text].clone())
    }

    fn part(&mut self, text: &str) -> Result<Part> {
        match self.parts(text)?[..] {
            [part] => Ok(part),
            _ => Err(self.lines.fault("expected one send or one single receive")),
        }
    }

    fn meeting(&mut self, text: &str) -> Result<(Part, Part)> {
        match self.parts(text)?[..] {
            [message, receive]
                if !self.kernel.table.receives(message) && self.kernel.table.receives(receive) =>
            {
                Ok((message, receive))
            }
            _ => Err(self.lines.fault("expected a send and a single receive in parallel")),
        }
    }

    fn channel(&mut self, text: &str) -> Result<Channel> {
        let text = text.trim();
        let is_name = Literal::parse("", text).is_ok_and(|literal| literal.channels().eq([text]));
        if is_name {
            Ok(self.kernel.table.channel(text))
        } else {
            Err(self.lines.fault(format!("`{}` is not a name", plain(text))))
        }
    }

    fn renaming(&mut self, text: &str) -> Result<Renaming> {
        let mut renaming = Renaming::new();
        for item in text.split(',') {
            let [from, "as", to] = item.split_whitespace().collect::<Vec<&str>>()[..] else {
                return Err(self.lines.fault("expected `OLD as NEW`, between commas"));
            };
            if renaming.insert(self.channel(from)?, self.channel(to)?).is_some() {
                return Err(self.lines.fault(format!("`{from}` gets two names")));
            }
        }
        Ok(renaming)
    }

    fn number(&self, text: &str) -> Result<usize> {
        text.trim()
            .parse()
            .map_err(|_| self.lines.fault(format!("`{}` is not the number of a pair", plain(text))))
    }
}
