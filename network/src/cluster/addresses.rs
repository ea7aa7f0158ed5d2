//! The file that says where each node listens.

use std::num::NonZeroU16;
use std::path::Path;

use natcalc_calculus::value::plain;

use super::error::about;
use crate::input::{InputError, Topology, read_text, suggestion};

const LARGEST_MIB: u64 = 16;

/// In one spelling, if a peer could reach it.
fn address(text: &str) -> Option<String> {
    if let Ok(address) = text.parse::<std::net::SocketAddr>() {
        return (address.port() > 0 && !address.ip().is_unspecified()).then(|| address.to_string());
    }
    let (host, port) = text.rsplit_once(':')?;
    let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        && host.chars().any(|c| c.is_ascii_alphabetic());
    let port: NonZeroU16 = port.parse().ok().filter(|_| is_name)?;
    Some(format!("{}:{port}", host.to_lowercase()))
}

/// The name and the address. A `#` after a space begins a comment, unless it is in the name of a node.
fn entry<'a>(line: &'a str, names: &[&str]) -> Option<(&'a str, &'a str)> {
    let comments = line.match_indices('#').map(|(at, _)| &line[..at]);
    let comments = comments.filter(|before| before.chars().next_back().is_none_or(char::is_whitespace));
    let entries = comments.chain([line]).map(|text| {
        let (name, address) = text.trim().rsplit_once(char::is_whitespace).unwrap_or((text.trim(), ""));
        (name.trim_end(), address)
    });
    let known = entries.clone().find(|(name, address)| names.contains(name) && !address.is_empty());
    known.or(entries.into_iter().next()).filter(|(name, _)| !name.is_empty())
}

/// One address for each node, from lines of a node's name and its `HOST:PORT`.
pub(super) fn read(path: &Path, topology: &Topology) -> Result<Vec<String>, InputError> {
    let (text, names) =
        (read_text(path, LARGEST_MIB)?, Vec::from_iter(topology.nodes.iter().map(|it| &*it.name)));
    let mut addresses: Vec<Option<String>> = vec![None; names.len()];
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        let wrong =
            |cause: String| InputError::new(format_args!("{}:{number}: {}", path.display(), plain(&cause)));
        let Some((name, text)) = entry(line, &names) else { continue };
        if text.is_empty() {
            let first = names.first().unwrap_or(&"a");
            return Err(wrong(format!("expected a node and its address, as in `{first} 10.0.0.1:7000`")));
        }
        let node = names.iter().position(|&known| known == name);
        let node = node
            .ok_or_else(|| wrong(format!("the network has no node `{name}`{}", suggestion(name, &names))))?;
        let address = address(text)
            .ok_or_else(|| wrong(format!("`{text}` is no address that a peer can reach; write HOST:PORT")))?;
        if let Some(other) = addresses.iter().position(|known| known.as_ref() == Some(&address)) {
            return Err(wrong(format!("`{}` has this address already", names[other])));
        } else if addresses[node].replace(address).is_some() {
            return Err(wrong(format!("`{name}` has an address already")));
        }
    }
    let lacking =
        |name: &str| about(path, format_args!("there is no address for the node `{}`", plain(name)));
    addresses.into_iter().zip(names).map(|(it, name)| it.ok_or_else(|| lacking(name))).collect()
}
