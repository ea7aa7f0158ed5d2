//! What a study varies: keys with lists and ranges.

use std::path::PathBuf;

/// The most points of a study, and so the most values of a key.
pub(super) const MOST_POINTS: usize = 100_000;

/// One key, or several that go together, with the values to try.
#[derive(Clone)]
pub(super) struct Varied {
    /// The keys, with `+` between them.
    pub(super) name: String,
    /// As `--set` takes them, and quoted only where that matters.
    pub(super) values: Vec<String>,
    /// Where those that are paths start from.
    pub(super) folder: PathBuf,
}

impl Varied {
    /// Reads `KEY=LIST`.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (name, list) = text.split_once('=').ok_or("expected KEY=A,B or KEY=A..=B:STEP")?;
        Self::of_list(name, list)
    }

    pub(super) fn of_list(name: &str, list: &str) -> Result<Self, String> {
        let mut values = Vec::new();
        for item in items(list).into_iter().map(str::trim) {
            values.extend(range(item).unwrap_or_else(|| Ok(vec![item.to_owned()]))?);
            // A few kilobytes of ranges could fill the memory before the points are counted.
            if values.len() > MOST_POINTS {
                return Err(format!("`{}` has more than 100,000 values", name.trim()));
            }
        }
        Self::new(name, values)
    }

    pub(super) fn new(name: &str, values: Vec<String>) -> Result<Self, String> {
        let name = Vec::from_iter(name.split('+').map(|key| key.trim().trim_start_matches("--"))).join("+");
        let values = Vec::from_iter(values.iter().map(|value| barest(value)));
        let mut sorted = Vec::from_iter(&values);
        sorted.sort_unstable();
        if name.split('+').any(str::is_empty) {
            Err("a key is missing".to_owned())
        } else if values.is_empty() || values.iter().any(String::is_empty) {
            Err(format!("a value of `{name}` is missing"))
        } else if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Err(format!("`{name}` has the value `{}` twice", pair[0]))
        } else {
            Ok(Self { name, values, folder: PathBuf::new() })
        }
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.name.split('+')
    }
}

/// A value without its quotes.
pub(super) fn unquoted(value: &str) -> String {
    match value.parse() {
        Ok(toml::Value::String(text)) => text,
        _ => value.to_owned(),
    }
}

/// So that `"full"` in a file and `full` in a flag are one value.
fn barest(value: &str) -> String {
    let bare = unquoted(value);
    let needs_quotes = bare.trim() != bare || bare.is_empty() || bare.contains(['#', '\n']);
    if needs_quotes || bare.parse::<toml::Value>().is_ok() { value.to_owned() } else { bare }
}

/// Splits at the commas that are in no bracket and no string.
fn items(list: &str) -> Vec<&str> {
    let (mut depth, mut quote, mut is_escaped, mut may_open) = (0u32, None, false, true);
    let is_comma = |letter: char| {
        match (quote, letter) {
            (Some(_), _) if std::mem::take(&mut is_escaped) => {}
            (Some('"'), '\\') => is_escaped = true,
            (Some(open), _) => quote = (open != letter).then_some(open),
            (None, '"' | '\'') if may_open => quote = Some(letter),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
        // An apostrophe inside a word begins no string.
        may_open = !letter.is_alphanumeric();
        letter == ',' && depth == 0 && quote.is_none()
    };
    list.split(is_comma).collect()
}

/// A decimal number as digits and the count of those after its point, and its unit.
fn decimal(text: &str) -> Option<(i128, u32, &str)> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = [whole, fraction].concat().replace('_', "");
    let is_good = digits.len() <= 18 && unit.chars().all(char::is_alphabetic);
    Some((digits.parse().ok().filter(|_| is_good)?, fraction.replace('_', "").len() as u32, unit))
}

/// `A..B` or `A..=B`, with `:STEP` unless that is 1. `None` if `item` is no range. The sums are exact.
fn range(item: &str) -> Option<Result<Vec<String>, String>> {
    let (first, rest) = item.split_once("..")?;
    let first = decimal(first)?;
    let (rest, is_closed) = rest.strip_prefix('=').map_or((rest, false), |rest| (rest, true));
    let (end, step) = rest.split_once(':').map_or((rest, None), |(end, step)| (end, Some(step)));
    let values = || {
        let form = "write one such as 1..=5, 0.1..=0.4:0.05 or 10ms..=50ms:10ms";
        let (end, step) = decimal(end).zip(step.map_or(Some((1, 0, first.2)), decimal)).ok_or(form)?;
        let places = first.1.max(end.1).max(step.1);
        if [end.2, step.2] != [first.2; 2] {
            return Err("its ends and its step need one unit");
        }
        let [start, end, step] = [first, end, step].map(|(digits, own, _)| digits * 10i128.pow(places - own));
        let last = end - i128::from(!is_closed);
        if step <= 0 || last < start {
            return Err("it must go upwards, and hold a value");
        } else if (last - start) / step >= MOST_POINTS as i128 {
            return Err("it has more than 100,000 values; give it a step, as in 0..=1000000:50000");
        }
        let spelt = |number: i128| {
            let (sign, one) = (if number < 0 { "-" } else { "" }, 10i128.pow(places));
            let fraction = format!(".{:01$}", number.abs() % one, places as usize);
            format!("{sign}{}{}{}", number.abs() / one, fraction.trim_end_matches(['0', '.']), first.2)
        };
        Ok((0..=(last - start) / step).map(|count| spelt(start + count * step)).collect())
    };
    Some(values().map_err(|cause: &str| format!("`{item}` is a bad range: {cause}")))
}

#[cfg(test)]
mod tests {
    use super::Varied;

    fn values(list: &str) -> Result<String, String> {
        Varied::of_list("key", list).map(|varied| varied.values.join("|"))
    }

    #[test]
    fn ranges_are_exact_and_keep_their_units() {
        assert_eq!(values("1..4, 10..=30:10").unwrap(), "1|2|3|10|20|30");
        assert_eq!(values("-0.1..=0.3:0.1").unwrap(), "-0.1|0|0.1|0.2|0.3");
        assert_eq!(values("0.5s..2s:0.5s").unwrap(), "0.5s|1s|1.5s");
        for bad in [
            "3..3",
            "1..5:0",
            "1s..5ms",
            "1..x",
            "0..1000000",
            "0..60000,60000..120000",
            "1,1..3",
            "1,,2",
            "",
        ] {
            assert!(values(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn commas_inside_values_split_nothing() {
        assert_eq!(values("../a.yaml,it's,'b,c'").unwrap(), "../a.yaml|it's|b,c");
        assert_eq!(
            values(r#"[], [{ a = "]\",", b = 2 }], "7""#).unwrap(),
            r#"[]|[{ a = "]\",", b = 2 }]|"7""#
        );
    }
}
