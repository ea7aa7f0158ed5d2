//! Messages, writes and events as bytes.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

fn write(value: &impl Serialize, out: impl io::Write) -> Result<(), String> {
    ciborium::into_writer(value, out).map_err(|error| match error {
        ciborium::ser::Error::Value(cause) => cause,
        ciborium::ser::Error::Io(cause) => cause.to_string(),
    })
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    write(value, &mut bytes).map(|()| bytes)
}

pub(crate) fn length(value: &impl Serialize) -> Result<u64, String> {
    struct Count(u64);

    impl io::Write for Count {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len() as u64;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let mut count = Count(0);
    write(value, &mut count).map(|()| count.0)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    // A byte string that is borrowed must fit in this whole.
    let mut scratch = vec![0; bytes.len().max(16)];
    ciborium::de::from_reader_with_buffer(bytes, &mut scratch).map_err(|error| match error {
        ciborium::de::Error::Semantic(_, cause) => cause,
        ciborium::de::Error::RecursionLimitExceeded => "it is nested too deeply".to_owned(),
        _ => "it is no CBOR".to_owned(),
    })
}
