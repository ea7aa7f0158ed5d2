// Asks the server.

/** @import { Questions } from "./types.js" */

/**
 * @template {keyof Questions} Q
 * @param {string} run The change that makes the run, or "" for the recorded one.
 * @param {Q} name
 * @param {Questions[Q][0]} question
 * @param {AbortSignal} [signal]
 * @returns {Promise<Questions[Q][1]>}
 */
export async function ask(run, name, question, signal) {
  const body = JSON.stringify({ run, question: { [name]: question } });
  const headers = { "content-type": "application/json" };
  const response = await fetch("ask", { method: "POST", headers, body, signal }).catch(() => {
    throw new Error("the viewer does not answer, and may have been stopped");
  });
  if (!response.ok) throw new Error(await response.text());
  const answer = await response.json();
  if ("error" in answer) throw new Error(answer.error);
  return answer;
}

/** The questions that are under way. The page is at rest when there are none. */
let pending = 0;

/**
 * @template T
 * @param {Promise<T>} work
 * @returns {Promise<T>}
 */
export function awaited(work) {
  document.body.ariaBusy = String(++pending > 0);
  return work.finally(() => (document.body.ariaBusy = String(--pending > 0)));
}

/**
 * Keeps one view up to date. The function that it returns asks its question unless that was the last one,
 * at the same `version` of the run.
 *
 * A quick question waits for the one before, so that a view keeps moving under a stream of them. A `slow`
 * one calls it off, which stops the server's work too.
 *
 * @template {keyof Questions} Q
 * @param {Q} name
 * @param {(answer: Questions[Q][1], question: Questions[Q][0]) => void} show
 * @param {(cause: string) => void} fail
 * @param {{ slow?: boolean, begin?: () => void }} [manner]
 * @returns {(run: string, question: Questions[Q][0] | null, version?: unknown) => void}
 */
export function follow(name, show, fail, { slow = false, begin } = {}) {
  let last = "";
  /** @type {AbortController | null} */
  let current = null;
  /** @type {(() => void) | null} */
  let next = null;

  /** @type {(run: string, question: Questions[Q][0]) => Promise<void>} */
  async function send(run, question) {
    const own = (current = new AbortController());
    begin?.();
    const answer = await ask(run, name, question, own.signal).catch((/** @type {Error} */ error) => error);
    if (own.signal.aborted) return;
    const waiting = next;
    current = next = null;
    waiting?.();
    if (answer instanceof Error) fail(answer.message);
    else show(answer, question);
  }

  return (run, question, version) => {
    const key = JSON.stringify([run, question, version]);
    if (key === last) return;
    last = key;
    if (slow || !question) {
      current?.abort();
      current = next = null;
    }
    if (!question) return;
    const start = () => void awaited(send(run, question));
    if (current) next = start;
    else start();
  };
}
