//! Reads text files as editors save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::InputError;

/// The text of a file of at most `most_mebibytes`, in UTF-8 or UTF-16, with or without a byte-order
/// mark. Line ends of any kind become `\n`.
///
/// # Errors
///
/// Fails if the file cannot be read, is empty or too large, or is in another encoding.
pub fn read_text(path: &Path, most_mebibytes: u64) -> Result<String, InputError> {
    let fail = |cause: String| InputError::new(cause).in_file(path);
    let limit = most_mebibytes << 20;
    let too_large = || fail(format!("the file is larger than the limit of {most_mebibytes} MiB"));
    let file = File::open(path).map_err(|error| fail(format!("cannot open it: {error}")))?;
    if file.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    // A pipe has no length, so the reading is bounded too.
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(|error| fail(format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    decode(&bytes).map_err(|error| error.in_file(path))
}

fn decode(bytes: &[u8]) -> Result<String, InputError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if let Some(offset) = text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        return Err(InputError::new("this is not UTF-8 or UTF-16 text: save the file as UTF-8")
            .at_offset(&text, offset));
    }
    let text = text.trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Err(InputError::new("the file is empty"));
    }
    Ok(if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.to_owned()
    })
}
