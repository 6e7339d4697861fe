// Reads a run's one stream to its ending, and resumes it after a cut.
import { Refusal, request } from "./api.js";
/** @import { LogRecord, Run } from "./types.js" */

/**
 * @typedef {object} Listener
 * @property {(run: Run) => void} connected
 * @property {(record: LogRecord, waiting: number) => void} record Is told how many more have already arrived.
 * @property {() => void} disconnected
 */

export const endings = ["done", "cancelled", "error"];
// The server sends a comment every 15 seconds.
const silenceLimit = 45_000;
// A long replay gives way to input and painting after a slice, which is longer where painting is slow.
const shortestSlice = 12, longestSlice = 100;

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
    for await (const { name, data, waiting } of messages(`api/stream?${new URLSearchParams({ run, after: String(after) })}`, signal)) {
      if (signal.aborted) return;
      if (name === "run") {
        listener.connected(JSON.parse(data));
        continue;
      }
      /** @type {LogRecord} */
      const record = JSON.parse(data);
      listener.record(record, waiting);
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
  const giveWay = slicer();
  let name = "";
  try {
    for await (const lines of batches(path, signal)) {
      let waiting = lines.filter((line) => line.startsWith("data: ")).length;
      for (const line of lines) {
        if (line.startsWith("event: ")) name = line.slice(7);
        else if (line.startsWith("data: ")) yield { name, data: line.slice(6), waiting: --waiting };
        else name = "";
        await giveWay();
      }
    }
  } catch (error) {
    if (error instanceof Refusal && error.status < 500 && error.status !== 429 && !signal.aborted) throw error;
  }
}

/** Returns a function that waits once a slice of time is used up. */
function slicer() {
  let end = performance.now() + shortestSlice;
  return async () => {
    const began = performance.now();
    if (began < end || document.hidden) return;
    await pause(0);
    const now = performance.now();
    end = now + Math.min(Math.max(shortestSlice, 2 * (now - began)), longestSlice);
  };
}

/**
 * Yields the complete lines of each read.
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function* batches(path, signal) {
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
    yield complete;
  }
}
