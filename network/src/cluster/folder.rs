//! The folder of one node, and a folder of those.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::error::{about, unable};
use super::keys::Authority;
use crate::input::{InputError, NodeId, Topology, read_text};
use crate::remark::Setting;

/// Of all the files in a node's folder but its traces.
pub(super) const FORMAT: u32 = 1;
const MEMBER: &str = "member.json";
const LARGEST_MIB: u64 = 256;

/// What all nodes of a cluster are told.
#[derive(Serialize, Deserialize)]
pub(super) struct Charter {
    /// Tells its folders from those of another cluster.
    pub(super) id: String,
    pub(super) program: String,
    pub(super) revision: u32,
    pub(super) seed: u64,
    /// Time zero, and where each node listens. Without them, a launcher says so.
    pub(super) start: Option<SystemTime>,
    pub(super) addresses: Vec<String>,
    /// Whether the nodes add the topology's latency and bandwidth to those of the real links.
    pub(super) is_modelled: bool,
    pub(super) setting: Setting,
}

#[derive(Serialize, Deserialize)]
struct Member<C> {
    format: u32,
    node: NodeId,
    cluster: C,
}

/// The folder of one node of a cluster.
pub struct Folder {
    pub(super) path: PathBuf,
    pub(super) node: NodeId,
    pub(super) charter: Charter,
}

impl Folder {
    /// Reads what the node at `path` is.
    ///
    /// # Errors
    ///
    /// Fails if it is no such folder, or is of a later release.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, InputError> {
        let path = path.into();
        let file = path.join(MEMBER);
        if !file.exists() {
            return Err(about(
                &path,
                format_args!("this is not the folder of a node, since it has no {MEMBER}"),
            ));
        }
        let text = read_text(&file, LARGEST_MIB)?;
        let format =
            serde_json::from_str::<serde_json::Value>(&text).ok().and_then(|it| it["format"].as_u64());
        if let Some(format) = format.filter(|&format| format != u64::from(FORMAT)) {
            return Err(about(
                &file,
                format_args!("it has format {format}, and this natcalc reads {FORMAT}: use a newer natcalc"),
            ));
        }
        let Member { node, cluster, .. } =
            serde_json::from_str(&text).map_err(|error| about(&file, error))?;
        Ok(Self { path, node, charter: cluster })
    }

    /// Those in the folder of a whole cluster, in the order of their nodes.
    ///
    /// # Errors
    ///
    /// Fails if there are none, or if they are of several clusters.
    pub fn all_in(path: &Path) -> Result<Vec<Self>, InputError> {
        let entries = fs::read_dir(path).and_then(|entries| entries.map(|it| Ok(it?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(|error| unable("read", path, error))?;
        paths.retain(|path| path.join(MEMBER).exists());
        paths.sort();
        let mut all = paths.into_iter().map(Self::open).collect::<Result<Vec<Self>, _>>()?;
        all.sort_by_key(|folder| folder.node);
        for [a, b] in all.array_windows() {
            if a.charter.id != b.charter.id || a.node == b.node {
                let what =
                    if a.charter.id == b.charter.id { "the same node as" } else { "another cluster than" };
                return Err(about(&b.path, format_args!("this is of {what} {}", a.path.display())));
            }
        }
        match (all.is_empty(), path.join(MEMBER).exists()) {
            (true, true) => {
                Err(about(path, "this is the folder of one node; give the one that holds them all"))
            }
            (true, false) => Err(about(path, "this folder holds no nodes of a cluster")),
            _ => Ok(all),
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of its network.
    pub fn program(&self) -> &str {
        &self.charter.program
    }

    /// A life lasts from one start of the node to its end. They count from 1.
    pub(super) fn trace(&self, life: u32) -> PathBuf {
        self.path.join(format!("life-{life}.trace"))
    }

    pub(super) fn journal(&self, life: u32) -> PathBuf {
        self.path.join(format!("life-{life}.journal"))
    }

    /// In order.
    pub(super) fn lives(&self) -> Result<BTreeSet<u32>, InputError> {
        let entries = fs::read_dir(&self.path).map_err(|error| unable("read", &self.path, error))?;
        let life = |name: &str| name.strip_prefix("life-")?.split_once('.')?.0.parse().ok();
        Ok(entries.filter_map(|entry| life(entry.ok()?.file_name().to_str()?)).collect())
    }
}

/// The names of the nodes, if each will do as that of a folder on any system, and else their numbers.
fn folder_names(topology: &Topology) -> Vec<String> {
    let is_plain = |name: &str| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        name.len() <= 64
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(is_allowed)
    };
    let names = || topology.nodes.iter().map(|node| node.name.clone());
    let distinct = BTreeSet::from_iter(names().filter(|name| is_plain(name)).map(|name| name.to_lowercase()));
    if distinct.len() == topology.nodes.len() {
        names().collect()
    } else {
        (0..topology.nodes.len()).map(|node| format!("member-{node}")).collect()
    }
}

/// Writes a folder for each node into `path`, which must be new or empty.
pub(super) fn create(path: &Path, charter: &Charter, topology: &Topology) -> Result<(), InputError> {
    let mut entries =
        fs::create_dir_all(path).and_then(|()| fs::read_dir(path)).map_err(|it| unable("make", path, it))?;
    if entries.next().is_some() {
        return Err(about(path, "this folder is not empty; choose another, or remove it"));
    }
    let authority = Authority::new()?;
    for (node, name) in folder_names(topology).into_iter().enumerate() {
        let (folder, member) = (path.join(name), Member { format: FORMAT, node, cluster: charter });
        let text = serde_json::to_vec(&member).map_err(InputError::new)?;
        let written = fs::create_dir(&folder).and_then(|()| fs::write(folder.join(MEMBER), text));
        written.map_err(|error| unable("write", &folder, error))?;
        authority.issue(node, &folder)?;
    }
    Ok(())
}
