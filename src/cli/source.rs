//! Where a command takes a trace: a file, a pipe, or the folder of a cluster.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::Path;

use natcalc_runtime::trace::TraceReader;

use super::catalogue::Catalogue;
use super::exit::{Failure, unreadable};

/// The whole trace.
#[cfg_attr(not(feature = "cluster"), expect(unused_variables))]
pub(super) fn read(catalogue: &Catalogue, path: &Path) -> Result<Vec<u8>, Failure> {
    #[cfg(feature = "cluster")]
    if path.is_dir() {
        return super::cluster::join(catalogue, path);
    }
    std::fs::read(path).map_err(|error| unreadable(path, &error.into()))
}

/// The trace as it comes.
pub(super) fn open(catalogue: &Catalogue, path: &Path) -> Result<TraceReader<Box<dyn Read>>, Failure> {
    let input: Box<dyn Read> = if path.is_dir() {
        Box::new(Cursor::new(read(catalogue, path)?))
    } else {
        Box::new(BufReader::new(File::open(path).map_err(|error| unreadable(path, &error.into()))?))
    };
    TraceReader::new(input).map_err(|error| unreadable(path, &error))
}
