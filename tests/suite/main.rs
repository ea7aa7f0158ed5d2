//! The tests across crates, as one binary, which builds several times faster than one for each file.

mod check_accepts;
mod check_rejects;
mod cli_commands;
mod cli_debugging;
mod cli_terms;
mod derived_forms;
mod equivalence_laws;
mod equivalence_random;
mod explore_cases;
mod explore_random;
mod notation_scripts;
mod ouroboros_figures;
mod ouroboros_input;
mod ouroboros_network;
mod ouroboros_rules;
mod replay_runs;
mod runtime_faults;
mod runtime_host;
mod semantics_agree;
mod simulator_world;
mod support;
mod theory_axioms;
mod theory_systems;
mod trace_files;
mod trace_layer;
