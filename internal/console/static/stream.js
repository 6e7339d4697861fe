// Reads a run's one stream to its ending, and resumes it after a cut.
import { Refusal, request } from "./api.js";
/** @import { LogRecord, Run } from "./types.js" */

/**
 * @typedef {object} Listener
 * @property {(run: Run) => void} connected
 * @property {(record: LogRecord) => void} record
 * @property {() => void} disconnected
 */

export const endings = ["done", "cancelled", "error"];
// The server sends a comment every 15 seconds.
const silenceLimit = 45_000;
// A long replay gives way to input and painting this often.
const sliceTime = 12;

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Resolves at the ending or when the signal aborts, and rejects where trying again cannot help.
 * @param {string} run
 * @param {Listener} listener
 * @param {AbortSignal} signal
 */
export async function follow(run, listener, signal) {
  let after = 0;
  for (let failures = 0; !signal.aborted; failures++) {
    for await (const { name, data } of messages(`api/stream?${new URLSearchParams({ run, after: String(after) })}`, signal)) {
      if (signal.aborted) return;
      if (name === "run") {
        listener.connected(JSON.parse(data));
        continue;
      }
      /** @type {LogRecord} */
      const record = JSON.parse(data);
      listener.record(record);
      if (endings.includes(record.kind)) return;
      after = record.n;
      failures = 0;
    }
    if (signal.aborted) return;
    listener.disconnected();
    await pause(Math.min(250 * 2 ** failures, 5000));
  }
}

/**
 * Yields the messages of one connection. A broken link ends them as a closed one does.
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function* messages(path, signal) {
  let name = "";
  let sliceEnd = performance.now() + sliceTime;
  try {
    for await (const line of lines(path, signal)) {
      if (line.startsWith("event: ")) name = line.slice(7);
      else if (line.startsWith("data: ")) yield { name, data: line.slice(6) };
      else name = "";
      if (performance.now() > sliceEnd && !document.hidden) {
        await pause(0);
        sliceEnd = performance.now() + sliceTime;
      }
    }
  } catch (error) {
    if (error instanceof Refusal && error.status < 500 && error.status !== 429 && !signal.aborted) throw error;
  }
}

/**
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function* lines(path, signal) {
  const silence = new AbortController();
  const response = await request(path, { signal: AbortSignal.any([signal, silence.signal]) });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let partial = ""; reader; ) {
    const timer = setTimeout(() => silence.abort(), silenceLimit);
    const { done, value } = await reader.read().finally(() => clearTimeout(timer));
    if (done) return;
    const complete = value.split("\n");
    complete[0] = partial + complete[0];
    partial = complete.pop() ?? "";
    yield* complete;
  }
}
