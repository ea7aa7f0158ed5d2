//! TOML from a file, with what flags have changed in it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::item::{Item, Key, Value, flatten};
use super::reader::{self, Found, Unknown};
use super::writer::Written;
use super::{InputError, read_text, same_key, suggestion};

/// A TOML table that knows where each of its keys came from.
///
/// A key may differ from its field in letter case, hyphens and underscores. A `Duration` is written
/// as `"250ms"`.
///
/// # Examples
///
/// ```
/// # use natcalc_network::Document;
/// #[derive(serde::Deserialize)]
/// struct Timers {
///     heart_beat: std::time::Duration,
///     retries: u32,
/// }
///
/// let mut document = Document::parse("Heart-Beat = '50ms'\nretries = 1")?;
/// document.set("retries=3")?;
/// let timers: Timers = document.decode()?;
/// assert_eq!((timers.heart_beat.as_millis(), timers.retries), (50, 3));
/// # Ok::<(), natcalc_network::InputError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Document {
    root: Item,
    /// The way to `root`, if this is a part of a larger document.
    prefix: Vec<String>,
    file: Option<PathBuf>,
    text: Arc<str>,
    /// How many changes lie over the file.
    layers: usize,
}

impl Document {
    /// Reads a file of at most `most_mebibytes`, in any encoding that [`read_text`] takes.
    ///
    /// # Errors
    ///
    /// Here and below, an error names the file, the place and the cause, as far as there are any.
    pub fn read(path: impl AsRef<Path>, most_mebibytes: u64) -> Result<Self, InputError> {
        let path = path.as_ref();
        let document = Self::parse(&read_text(path, most_mebibytes)?).map_err(|error| error.in_file(path))?;
        Ok(Self { file: Some(path.to_owned()), ..document })
    }

    /// Reads text.
    ///
    /// # Errors
    ///
    /// Fails if it is not TOML.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        Ok(Self { root: tree(text, true)?, text: text.into(), ..Self::default() })
    }

    /// The document that `value` is written as.
    ///
    /// # Errors
    ///
    /// Fails if TOML has no form for it.
    pub fn of(value: &impl Serialize) -> Result<Self, InputError> {
        Self::without_places(&toml::to_string(value).map_err(InputError::new)?)
    }

    /// Reads text that no user has seen, so that its lines would mean nothing in a message.
    pub(crate) fn without_places(text: &str) -> Result<Self, InputError> {
        Ok(Self { root: tree(text, false)?, ..Self::default() })
    }

    /// Applies `KEY=VALUE`, where the key may have dots. A value that is not TOML is taken as a string.
    /// A table changes only the keys that it has, unless it names another variant of an enum. A
    /// number picks an item of a list, from 0, as in `faults.0.until=5s`.
    ///
    /// # Errors
    ///
    /// Fails if it is no assignment.
    pub fn set(&mut self, assignment: &str) -> Result<(), InputError> {
        change(assignment).map(|change| self.lay(change))
    }

    /// The same, but a value that is there stays.
    pub(crate) fn set_default(&mut self, assignment: &str) -> Result<(), InputError> {
        fill(&mut self.root, change(assignment)?);
        Ok(())
    }

    /// Moves a key of the outermost table into `table`.
    pub(crate) fn move_under(&mut self, table: &str, key: &str) {
        let Value::Table(entries) = &mut self.root.value else { return };
        let nest = |entries| Item { value: Value::Table(entries), offset: None };
        let moved = Vec::from_iter(entries.extract_if(.., |(known, _)| same_key(&known.text, key)));
        let mut moved = flatten(&moved, false, same_key).into_owned();
        self.layers += 1;
        moved.iter_mut().for_each(|(key, _)| key.layer = self.layers);
        entries.push((Key { text: table.to_owned(), offset: None, layer: self.layers }, nest(moved)));
    }

    /// Removes a key of the outermost table.
    pub fn unset(&mut self, key: &str) {
        if let Value::Table(entries) = &mut self.root.value {
            entries.retain(|(known, _)| !same_key(&known.text, key));
        }
    }

    /// Its text with the changes applied. Only its reader knows whether a change adds a key to a
    /// table or picks another variant, so the caller says whether it `has_variants`.
    pub(crate) fn to_toml(&self, has_variants: bool) -> Result<String, InputError> {
        toml::to_string(&Written { item: &self.root, has_variants, is_root: true }).map_err(InputError::new)
    }

    /// Lays the keys of `change` over it.
    pub(crate) fn amend(&mut self, change: &impl Serialize) -> Result<(), InputError> {
        Self::of(change).map(|change| self.lay(change.root))
    }

    fn lay(&mut self, mut change: Item) {
        self.layers += 1;
        change.raise(self.layers);
        self.root.amend(change);
    }

    /// Whether the outermost table has `key`.
    pub fn has(&self, key: &str) -> bool {
        self.root.nearest(&[key]).1 == 1
    }

    /// Reads the document as a `T`.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit, or `T` has no place for a key. A list that is too long for
    /// its tuple fails only once something has been [set](Self::set).
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        // `toml` drops the surplus, and a program's file that it reads must stay good.
        self.decode_if(self.layers > 0)
    }

    /// The same, where a list that is too long fails if `is_strict`.
    pub(crate) fn decode_if<T: DeserializeOwned>(&self, is_strict: bool) -> Result<T, InputError> {
        let (decoded, found) = self.read_if(is_strict);
        let Some(first) = found.unknown.first().filter(|first| !first.is_refused) else { return decoded };
        let hint = suggestion(&first.key.text, first.known);
        Err(self.about(first, format_args!("there is no parameter `{}`{hint}", first.key.text)))
    }

    /// The same, but the keys that `T` passes over are only listed.
    pub(crate) fn read_as<T: DeserializeOwned>(&self) -> (Result<T, InputError>, Found) {
        self.read_if(true)
    }

    fn read_if<T: DeserializeOwned>(&self, is_strict: bool) -> (Result<T, InputError>, Found) {
        let (decoded, found) = reader::read(&self.root, is_strict);
        let placed = decoded.map_err(|misread| match (misread.offset, self.path(&misread.path)) {
            (None, path) if !path.is_empty() => InputError::new(format_args!("`{path}`: {}", misread.cause)),
            (offset, _) => self.at(offset, InputError::new(misread.cause)).with_hint(&self.text),
        });
        (placed, found)
    }

    fn path(&self, inner: &[String]) -> String {
        let step = |segment: &String| match segment.parse::<usize>() {
            Ok(index) => format!("[{index}]"),
            Err(_) => format!(".{segment}"),
        };
        self.prefix.iter().chain(inner).map(step).collect::<String>().trim_start_matches('.').to_owned()
    }

    pub(crate) fn about(&self, unknown: &Unknown, cause: impl std::fmt::Display) -> InputError {
        self.at(unknown.key.offset, InputError::new(cause))
    }

    fn at(&self, offset: Option<usize>, error: InputError) -> InputError {
        let Some(offset) = offset else { return error };
        self.file.iter().fold(error.at_offset(&self.text, offset), |error, file| error.in_file(file))
    }

    /// Adds the file and the place to an error that is [under](InputError::under) one of its keys.
    /// If the document lacks the key, the nearest one above it stands in.
    pub fn place(&self, error: InputError) -> InputError {
        let (item, depth) = self.root.nearest(error.key());
        let offset = item.offset.filter(|_| depth > 0 && !error.is_placed());
        self.at(offset, error)
    }

    /// The table under `key` of the outermost one, or an empty table.
    #[must_use]
    pub fn table(&self, key: &str) -> Self {
        self.part(&[key], &[])
    }

    /// The part at `path` without the keys `except`, or an empty table.
    pub(crate) fn part(&self, path: &[&str], except: &[&str]) -> Self {
        let (item, depth) = self.root.nearest(path);
        let root = if depth == path.len() { item.into_owned() } else { Item::default() };
        let prefix = self.prefix.iter().cloned().chain(path.iter().map(|&segment| segment.to_owned()));
        let (file, text) = (self.file.clone(), self.text.clone());
        let mut part = Self { root, prefix: prefix.collect(), file, text, layers: self.layers };
        except.iter().for_each(|key| part.unset(key));
        part
    }

    /// Where a path under `key` starts from: the file's folder, unless a flag has set it.
    pub(crate) fn folder_of(&self, key: &str) -> &Path {
        let is_in_file = matches!(self.root.nearest(&[key]), (item, 1) if item.offset.is_some());
        self.file.as_deref().and_then(Path::parent).filter(|_| is_in_file).unwrap_or(Path::new(""))
    }
}

fn change(assignment: &str) -> Result<Item, InputError> {
    let complain = |cause: &str| InputError::new(format_args!("cannot set `{assignment}`: {cause}"));
    let (key, value) = assignment.split_once('=').ok_or_else(|| complain("expected KEY=VALUE"))?;
    let quoted = || tree(&format!("{key} = {}", serde_json::Value::from(value.trim())), false);
    tree(assignment, false).or_else(|error| quoted().map_err(|_| complain(error.cause())))
}

fn tree(text: &str, with_places: bool) -> Result<Item, InputError> {
    let table = DeTable::parse(text).map_err(|error| {
        let placeless = InputError::new(error.message().trim());
        match error.span().filter(|_| with_places) {
            Some(span) => placeless.at_offset(text, span.start).with_hint(text),
            None => placeless,
        }
    })?;
    let root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
    convert(&root, with_places.then_some(text))
}

fn convert(from: &Spanned<DeValue<'_>>, text: Option<&str>) -> Result<Item, InputError> {
    let too_large = || {
        let error = InputError::new("this number is too large");
        text.iter().fold(error, |error, text| error.at_offset(text, from.span().start))
    };
    let value = match from.get_ref() {
        DeValue::String(string) => Value::Text(string.to_string()),
        DeValue::Integer(digits) => match i128::from_str_radix(digits.as_str(), digits.radix()) {
            Ok(number) => Value::Integer(number),
            Err(_) => {
                Value::Huge(u128::from_str_radix(digits.as_str(), digits.radix()).or(Err(too_large()))?)
            }
        },
        DeValue::Float(digits) => {
            let number = digits.as_str().parse::<f64>().ok();
            let fits = |number: &f64| !number.is_infinite() || digits.as_str().contains("inf");
            Value::Float(number.filter(fits).ok_or_else(too_large)?)
        }
        DeValue::Boolean(truth) => Value::Boolean(*truth),
        DeValue::Datetime(date) => Value::Date(*date),
        DeValue::Array(items) => {
            Value::List(items.iter().map(|item| convert(item, text)).collect::<Result<_, _>>()?)
        }
        DeValue::Table(table) => {
            let entries = table.iter().map(|(key, item)| {
                let key =
                    Key { text: key.get_ref().to_string(), offset: text.map(|_| key.span().start), layer: 0 };
                Ok((key, convert(item, text)?))
            });
            Value::Table(entries.collect::<Result<_, InputError>>()?)
        }
    };
    Ok(Item { value, offset: text.map(|_| from.span().start) })
}

/// Adds the keys that `into` lacks.
fn fill(into: &mut Item, from: Item) {
    let (Value::Table(entries), Value::Table(defaults)) = (&mut into.value, from.value) else { return };
    for (key, default) in defaults {
        match entries.iter_mut().find(|(known, _)| same_key(&known.text, &key.text)) {
            Some((_, item)) => fill(item, default),
            None => entries.push((key, default)),
        }
    }
}
