// The server's questions and answers. Times are in nanoseconds.

export type Axis = "time" | "steps";
export type Kind = "send" | "arrival" | "event" | "output" | "input" | "tau" | "open" | "crash" | "boot";
export type Pair = [number, number];

export interface Choice {
  nodes: string;
  lane: string;
  hidden: Kind[];
  search: string;
}

export interface Window {
  axis: Axis;
  span: Pair;
  rows: Pair | null;
  size: Pair;
  toggled: string[];
  step: number;
  lit: number[];
}

export interface Status {
  done: boolean;
  share: number;
  steps: number;
  transitions: number;
  time: number;
  /** The position of the last step on the axis of time. */
  extent: number;
  ending: { kind: string; text: string } | null;
  notices: string[];
  violations: { property: string; text: string; step: number | null }[];
  opening: number | null;
  last: number | null;
  replayed: number;
  search: { found: number; passed: number; done: boolean } | null;
  /** The first step that differs, and when the earlier of the two runs takes it. */
  parting: { step: number | null; time: number | null } | null;
}

export interface Member {
  id: number;
  name: string;
  location: Pair | null;
  role: string | null;
}

export interface Overview {
  name: string;
  about: string;
  program: boolean;
  network: boolean;
  changeable: boolean;
  blocks: boolean;
  lanes: { name: string; local: boolean }[];
  nodes: { shown: Member[]; more: number };
  links: Pair[];
}

export interface Mark {
  step: number;
  kind: Kind;
  x: number;
  row: number | null;
  from: number | null;
  lit: boolean;
  text: string | null;
}

export interface Arrow {
  steps: Pair;
  x: Pair;
  rows: [number | null, number | null];
  lost: boolean;
  lit: boolean;
}

export interface Picture {
  span: Pair;
  converted: Pair;
  rows: Pair;
  all: number;
  names: { row: number; name: string; open: boolean | null; group: string | null }[];
  unknown: string[];
  narrowed: boolean;
  count: number;
  density: { bands: number; levels: string; least: number; most: number } | null;
  marks: Mark[];
  arrows: Arrow[];
  crowded: boolean;
  bands: { from: number; until: number | null; rows: Pair[]; kind: string; text: string }[];
  flags: { step: number; x: number; row: number | null; text: string }[];
  cursor: Mark | null;
}

export interface Line {
  step: number;
  time: number;
  node: string;
  text: string;
  mishap: boolean;
}

export interface Block {
  id: number;
  parent: number | null;
  step: number;
  label: string;
  colour: number;
  node: string;
  badges: string[];
}

export interface Moment {
  time: number;
  acting: Pair | null;
  /** The two nodes, the share of the way that it has come, and whether it will be lost. */
  flights: [Pair, number, boolean][];
  flying: number;
  down: number[];
  network: {
    slot: number | null;
    faults: string[];
    paused: number[];
    cut: Pair[];
    looks: ([colour: number, label: string] | null)[];
    blocks: Block[];
  } | null;
}

export interface Details {
  step: number;
  time: number;
  kind: Kind;
  label: string;
  node: string;
  sender: string | null;
  channel: string | null;
  action: string;
  value: string | null;
  partners: { step: number | null; node: string; delay: number }[];
  more: number;
}

export interface Replayed {
  value: string | null;
  derivation: { depth: number; rule: string; text: string }[];
  proper: string | null;
  labels: string[];
  components: { label: string; text: string; state: [string, string][] | null }[];
  more: number;
  stuck: number;
}

export interface Story {
  title: string;
  lines: Line[];
  lit: number[];
  complete: boolean;
}

export interface Questions {
  status: [{ search: string }, Status];
  overview: [object, Overview];
  timeline: [{ choice: Choice; window: Window }, Picture];
  locate: [{ axis: Axis; position: number }, { step: number | null }];
  seek: [{ choice: Choice; step: number; way: { back: boolean; local: boolean } }, { step: number | null }];
  list: [{ choice: Choice; step: number; before: number; after: number }, { lines: Line[] }];
  moment: [{ step: number; time: number | null }, Moment];
  step: [{ step: number }, Details];
  replayed: [{ step: number }, Replayed];
  disk: [{ step: number }, { stored: string | null; pending: [number, string][] }];
  why: [{ subject: { step: number } | { violation: number }; lines: number }, Story];
}

/** All that the address keeps. */
export interface Place extends Choice {
  step: number | null;
  /** A time between that step and the next. */
  time: number | null;
  axis: Axis | null;
  span: Pair | null;
  rows: Pair | null;
  toggled: string[];
  /** `step-N` or `violation-N`, and how many lines its story has. */
  why: string;
  lines: number | null;
  /** `drop-N` or `delay-N-MS`, and whether the cursor is in the run that it makes. */
  change: string;
  changed: boolean;
  tab: string;
}

/** How positions and rows lie on a canvas. */
export interface Frame {
  width: number;
  height: number;
  span: Pair;
  rows: Pair;
  pitch: number;
  x(position: number): number;
  y(row: number): number;
}
