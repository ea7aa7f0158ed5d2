//! Keys as people type them.

fn letters(key: &str) -> impl Iterator<Item = char> {
    key.chars().filter(|c| !matches!(c, '-' | '_')).flat_map(char::to_lowercase)
}

/// Whether two keys differ at most in letter case, hyphens and underscores.
pub fn same_key(a: &str, b: &str) -> bool {
    a == b || letters(a).eq(letters(b))
}

/// The one of `known` that `key` spells, exactly if possible.
pub(super) fn respell<'a>(key: &str, known: &[&'a str]) -> Option<&'a str> {
    let exact = known.iter().find(|known| **known == key);
    exact.or_else(|| known.iter().find(|known| same_key(known, key))).copied()
}

/// The one of `known` that `key` is a slip or a short form of.
pub(super) fn nearest<'a>(key: &str, known: &[&'a str]) -> Option<&'a str> {
    let typed: String = letters(key).collect();
    let distances = known.iter().filter_map(|&known| {
        let clean: String = letters(known).collect();
        let distance = strsim::damerau_levenshtein(&typed, &clean);
        let is_short = typed.len() >= 4 && clean.starts_with(&typed);
        (is_short || distance <= clean.len().div_ceil(4)).then_some((distance, known))
    });
    distances.min().map(|(_, known)| known)
}

/// The end of a sentence about an unknown key, which names the key that was meant, if one is near.
pub(crate) fn suggestion(key: &str, known: &[&str]) -> String {
    nearest(key, known).map(|meant| format!("; did you mean `{meant}`?")).unwrap_or_default()
}
