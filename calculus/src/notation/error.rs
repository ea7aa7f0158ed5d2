//! Errors with a place in the source.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::MAX_BYTES;
use crate::value::plain;

/// A fault, before its place is put into words.
pub(super) struct Fault {
    span: Range<usize>,
    cause: String,
    hint: Option<String>,
    /// Whether a limit of ours was reached, so that the program itself may be right.
    pub(super) is_limit: bool,
}

impl Fault {
    pub(super) fn new(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self { span, cause: cause.into(), hint: None, is_limit: false }
    }

    pub(super) fn limit(span: Range<usize>, cause: String) -> Self {
        Self { is_limit: true, ..Self::new(span, cause) }
    }

    pub(super) fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }
}

pub(super) struct Source {
    pub(super) file: String,
    pub(super) text: String,
}

impl Source {
    pub(super) fn new(file: &str, text: &str) -> Result<Self, NotationError> {
        let mut source = Self { file: file.to_owned(), text: String::new() };
        if text.len() > MAX_BYTES {
            return Err(source.error(Fault::new(0..0, "the text is larger than the limit of 1 MiB")));
        }
        source.text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Ok(source)
    }

    fn place(&self, offset: usize) -> (usize, usize) {
        let before = &self.text[..offset];
        (1 + before.matches('\n').count(), 1 + before.chars().rev().take_while(|&c| c != '\n').count())
    }

    /// One line, for a fault in a run.
    pub(super) fn brief(&self, fault: &Fault) -> String {
        let (line, column) = self.place(fault.span.start);
        format!("{}:{line}:{column}: {}", self.file, fault.cause)
    }

    pub(super) fn error(&self, Fault { span, cause, hint, .. }: Fault) -> NotationError {
        let (line, column) = self.place(span.start);
        let start = self.text[..span.start].rfind('\n').map_or(0, |at| at + 1);
        let text = self.text[start..].split('\n').next().unwrap_or_default();
        let (file, marked) = (plain(&self.file), span.start - start..text.len().min(span.end - start));
        let snippet = Snippet::source(text)
            .line_start(line)
            .path(&*file)
            .annotation(AnnotationKind::Primary.span(marked));
        let report = Level::ERROR
            .no_name()
            .primary_title(&cause)
            .element(snippet)
            .elements(hint.iter().map(|hint| Level::HELP.with_name("hint").message(hint)));
        NotationError { line, column, text: Renderer::plain().render(&[report]) }
    }
}

/// Text that is not in the notation. It displays with its line, a caret and a hint.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct NotationError {
    line: usize,
    column: usize,
    text: String,
}

impl NotationError {
    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column, in characters from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

/// As it displays, so that an `unwrap` in a test can be read.
impl fmt::Debug for NotationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
