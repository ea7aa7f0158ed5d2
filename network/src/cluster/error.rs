//! Errors that are about a file.

use std::fmt::Display;
use std::path::Path;

use crate::input::InputError;

pub(super) fn about(path: &Path, cause: impl Display) -> InputError {
    InputError::new(format_args!("{}: {cause}", path.display()))
}

pub(super) fn unable(verb: &str, path: &Path, error: impl Display) -> InputError {
    InputError::new(format_args!("cannot {verb} {}: {error}", path.display()))
}
