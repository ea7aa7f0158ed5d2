//! The file that says where each node listens.

use std::path::Path;

use natcalc_calculus::value::plain;

use super::error::about;
use crate::input::{InputError, Topology, read_text, suggestion};

const LARGEST_MIB: u64 = 16;

fn is_address(text: &str) -> bool {
    let is_name =
        |host: &str| !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    match text.parse::<std::net::SocketAddr>() {
        Ok(address) => address.port() > 0 && !address.ip().is_unspecified(),
        Err(_) => text
            .rsplit_once(':')
            .is_some_and(|(host, port)| is_name(host) && port.parse().is_ok_and(|it: u16| it > 0)),
    }
}

/// One address for each node, from lines of a node's name and its `HOST:PORT`.
pub(super) fn read(path: &Path, topology: &Topology) -> Result<Vec<String>, InputError> {
    let (text, names) =
        (read_text(path, LARGEST_MIB)?, Vec::from_iter(topology.nodes.iter().map(|it| &*it.name)));
    let mut addresses: Vec<Option<&str>> = vec![None; names.len()];
    for (number, line) in (1..).zip(text.split(['\n'])) {
        let wrong =
            |cause: String| InputError::new(format_args!("{}:{number}: {}", path.display(), plain(&cause)));
        let line = line.split(" #").next().unwrap_or_default().trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (name, address) = line
            .rsplit_once(char::is_whitespace)
            .map(|(name, it)| (name.trim_end(), it))
            .ok_or_else(|| {
            wrong(format!(
                "expected a node and its address, as in `{} 10.0.0.1:7000`",
                names.first().unwrap_or(&"a")
            ))
        })?;
        let node = names.iter().position(|&known| known == name);
        let node = node
            .ok_or_else(|| wrong(format!("the network has no node `{name}`{}", suggestion(name, &names))))?;
        if !is_address(address) {
            return Err(wrong(format!("`{address}` is no address that a peer can reach; write HOST:PORT")));
        } else if let Some(other) = addresses.iter().position(|&known| known == Some(address)) {
            return Err(wrong(format!("`{}` has this address already", names[other])));
        } else if addresses[node].replace(address).is_some() {
            return Err(wrong(format!("`{name}` has an address already")));
        }
    }
    let lacking =
        |name: &str| about(path, format_args!("there is no address for the node `{}`", plain(name)));
    addresses
        .into_iter()
        .zip(names)
        .map(|(it, name)| it.map(str::to_owned).ok_or_else(|| lacking(name)))
        .collect()
}
