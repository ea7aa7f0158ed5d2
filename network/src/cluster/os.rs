//! What differs between operating systems. Only Unix can pause a node, and keep a key to its owner.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};

#[cfg(unix)]
mod system {
    use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
    use std::os::unix::process::{CommandExt, ExitStatusExt};

    use rustix::process::{Pid, Signal};

    use super::{Child, Command, ExitStatus, File, OpenOptions, Path, io};

    pub(crate) fn create_secret(path: &Path) -> io::Result<File> {
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)
    }

    pub(crate) fn is_secret(path: &Path) -> io::Result<bool> {
        Ok(path.metadata()?.permissions().mode() & 0o077 == 0)
    }

    /// Makes a new name in `folder` last.
    pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
        File::open(folder)?.sync_all()
    }

    /// In a group of its own, Ctrl-C does not reach it, and if it is orphaned while paused it is woken.
    pub(crate) fn detach(command: &mut Command) {
        command.process_group(0);
    }

    pub(crate) fn set_paused(child: &Child, is_paused: bool) -> io::Result<()> {
        Ok(rustix::process::kill_process(
            Pid::from_child(child),
            if is_paused { Signal::STOP } else { Signal::CONT },
        )?)
    }

    pub(crate) fn was_killed(status: ExitStatus) -> bool {
        status.signal() == Some(Signal::KILL.as_raw())
    }
}

#[cfg(not(unix))]
mod system {
    use super::{Child, Command, ExitStatus, File, OpenOptions, Path, io};

    pub(crate) fn create_secret(path: &Path) -> io::Result<File> {
        OpenOptions::new().write(true).create_new(true).open(path)
    }

    pub(crate) fn is_secret(path: &Path) -> io::Result<bool> {
        path.metadata().map(|_| true)
    }

    pub(crate) fn sync_folder(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn detach(_: &mut Command) {}

    pub(crate) fn set_paused(_: &Child, _: bool) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn was_killed(_: ExitStatus) -> bool {
        false
    }
}

pub(super) use system::{create_secret, detach, is_secret, set_paused, sync_folder, was_killed};

/// Elsewhere a node ends when its standard input does, which needs it to be awake.
pub(super) fn die_with_parent() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));
}

/// Keeps little unsent data in the kernel, where an urgent message could not overtake it.
pub(super) fn keep_unsent_short(_socket: &socket2::SockRef<'_>) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    _socket.set_tcp_notsent_lowat(1 << 15)?;
    Ok(())
}
