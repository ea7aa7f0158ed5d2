//! What a node's files need to outlast a power loss.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// Renames a file within its folder, and waits until the new name is on the disk.
pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    // Not every system lets a folder be opened or synced.
    drop(File::open(to.with_file_name(".")).and_then(|folder| folder.sync_all()));
    Ok(())
}
