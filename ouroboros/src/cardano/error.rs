//! Why a node cannot start, or cannot go on.

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::path::Path;

use crate::InputError;

/// A node or a devnet cannot be made, started or kept running.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// A setting or a file is wrong, or a file cannot be read or written.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The node cannot listen.
    #[error("cannot listen on {address}: {source}; stop what uses it, or change `listen` in node.toml")]
    Listen {
        /// Where it should.
        address: SocketAddr,
        /// What the system said.
        source: io::Error,
    },
    /// The run could not start, failed, or was rejected by the checker.
    #[error(transparent)]
    Run(#[from] natcalc_runtime::Error),
}

/// As `Display`, because this is what `unwrap` and a failing `main` show.
impl fmt::Debug for NodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

pub(super) fn fault(path: &Path, cause: impl fmt::Display) -> InputError {
    InputError::new(cause).in_file(path)
}
