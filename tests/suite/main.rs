//! The tests across crates, as one binary, which builds several times faster than one for each file.

#[path = "../../examples/backup.rs"]
#[expect(dead_code, reason = "only the test that the tutorial shows is run")]
mod backup;
mod chaos_search;
mod check_accepts;
mod check_rejects;
mod cli_commands;
mod cli_debugging;
mod cli_terms;
mod compatibility;
mod derived_forms;
mod equivalence_laws;
mod equivalence_random;
mod explore_cases;
mod explore_random;
mod layers;
mod network_commands;
mod network_debugging;
mod network_faults;
mod network_input;
mod network_links;
mod network_observers;
mod network_reading;
mod node_network;
mod node_peers;
mod node_start;
mod notation_scripts;
mod notation_targets;
mod ouroboros_figures;
mod ouroboros_input;
mod ouroboros_network;
mod ouroboros_rules;
mod replay_runs;
mod runtime_faults;
mod runtime_host;
mod semantics_agree;
mod simulator_threads;
mod simulator_world;
mod support;
mod theory_axioms;
mod theory_systems;
mod trace_files;
mod trace_layer;
mod variants_commands;
mod variants_leios;
mod variants_peras;
