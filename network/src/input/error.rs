//! Errors in users' files.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use natcalc_calculus::value::plain;

/// Something is wrong with a topology, a scenario or a flag. It names the file, the place and the
/// cause, as far as they are known.
#[derive(Clone, PartialEq, Eq)]
pub struct InputError {
    file: Option<PathBuf>,
    /// Line and column, from 1.
    place: Option<(u64, u64)>,
    /// The way to the offending value in a scenario.
    key: Vec<String>,
    cause: String,
}

impl InputError {
    /// An error that is in no place yet.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self { file: None, place: None, key: Vec::new(), cause: cause.to_string() }
    }

    /// Says which key of a scenario it is about, as in `["protocol", "quorum"]`. That gives it the
    /// place of the key.
    #[must_use]
    pub fn under(self, key: &[&str]) -> Self {
        Self { key: key.iter().map(|&segment| segment.to_owned()).collect(), ..self }
    }

    /// Checks that the value of `key`, if there is one, lies in `range`.
    ///
    /// # Errors
    ///
    /// Names the key, its value and the range.
    pub fn within(
        key: &[&str],
        value: impl Into<Option<f64>>,
        range: RangeInclusive<f64>,
    ) -> Result<(), Self> {
        let Some(value) = value.into().filter(|value| !range.contains(value)) else { return Ok(()) };
        let (name, (least, most)) = (key.last().unwrap_or(&""), range.into_inner());
        Err(Self::new(format_args!("`{name}` is {value}, but must be from {least} to {most}")).under(key))
    }

    pub(super) fn key(&self) -> &[String] {
        &self.key
    }

    pub(super) fn is_placed(&self) -> bool {
        self.place.is_some()
    }

    pub(super) fn cause(&self) -> &str {
        &self.cause
    }

    /// The same place, with a change to the cause.
    pub(super) fn reworded(self, reword: impl FnOnce(String) -> String) -> Self {
        Self { cause: reword(self.cause), ..self }
    }

    pub(super) fn at(self, line: u64, column: u64) -> Self {
        Self { place: (line > 0).then_some((line, column)), ..self }
    }

    /// Places the error at a byte of `text`.
    pub(super) fn at_offset(self, text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        self.at(before.matches('\n').count() as u64 + 1, line.chars().count() as u64 + 1)
    }

    /// Points out a no-break space at or just before the place. It looks like a space and is none.
    pub(super) fn with_hint(mut self, text: &str) -> Self {
        let last = self.place.map_or(0, |(line, _)| line as usize);
        let mut near = (1..).zip(text.lines()).take(last).skip(last.saturating_sub(2));
        if let Some((line, _)) = near.find(|(_, line): &(usize, &str)| line.contains('\u{a0}')) {
            self.cause += &format!(" (line {line} has a no-break space: replace it with a plain one)");
        }
        self
    }

    /// Names the file that the error is in.
    pub fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.to_owned()), ..self }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.place) {
            (Some(file), Some((line, column))) => write!(f, "{}:{line}:{column}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some((line, column))) => write!(f, "line {line}, column {column}: ")?,
            (None, None) => {}
        }
        f.write_str(&plain(&self.cause[..self.cause.floor_char_boundary(1000)]))
    }
}

/// As `Display`, because this is what `unwrap` and a failing `main` show.
impl fmt::Debug for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for InputError {}

impl From<InputError> for natcalc_runtime::Error {
    fn from(error: InputError) -> Self {
        Self::Setup(error.to_string())
    }
}
