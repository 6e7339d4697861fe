// Reads a run's log to its ending, and resumes after a cut.
//
// Over HTTP/1.1 a browser has six connections for all its tabs. So only the tab that was
// used last holds a stream open, and the others ask for what is new once a second.
import { connection, Refusal, request, urlOf } from "./api.js";
/** @import { LogRecord, Run } from "./types.js" */

/**
 * @typedef {object} Reading
 * @property {string} run
 * @property {boolean} live Whether to expect more than the log holds now.
 * @property {boolean} frames Whether records need their frames.
 * @property {AbortSignal} signal
 * @property {(record: LogRecord, waiting: number) => void} take Is told how many more have already arrived.
 * @property {(run: Run) => void} [found]
 */

export const endings = ["done", "cancelled", "error"];
// The server sends a comment every 15 seconds.
const silenceLimit = 45_000;
const pollTime = 1000;
// A long replay gives way to input and painting after a slice, which is longer where painting is slow.
const shortestSlice = 12, longestSlice = 100;

const tabs = new BroadcastChannel("dragoman.streams");
/** Aborts when this tab must give up its streams. */
let rightToStream = new AbortController();

function claimStreams() {
  if (rightToStream.signal.aborted) rightToStream = new AbortController();
  tabs.postMessage("");
}

tabs.addEventListener("message", () => rightToStream.abort());
connection.addEventListener("signedout", () => rightToStream.abort());
// The browser freezes a page in the background, which then hears no other tab's claim.
document.addEventListener("freeze", () => rightToStream.abort());
for (const use of ["focus", "pointerdown"]) addEventListener(use, claimStreams);

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Resolves at the ending or when the signal aborts, and rejects where trying again cannot help.
 * @param {Reading} reading
 */
export async function follow({ run, live, frames, signal, take, found }) {
  if (live) claimStreams();
  for (let after = 0; !signal.aborted; await pause(pollTime)) {
    const streams = live && !rightToStream.signal.aborted;
    const url = urlOf("api/stream", { run, after: String(after), frames: String(frames), follow: String(streams) });
    for await (const { name, data, waiting } of messages(url, streams ? AbortSignal.any([signal, rightToStream.signal]) : signal)) {
      if (signal.aborted) return;
      if (name === "run") {
        found?.(JSON.parse(data));
        continue;
      }
      /** @type {LogRecord} */
      const record = JSON.parse(data);
      take(record, waiting);
      if (endings.includes(record.kind)) return;
      after = record.n;
    }
  }
}

/**
 * Yields the messages of one connection. A broken link ends them as a closed one does.
 * @param {URL} url
 * @param {AbortSignal} signal
 */
async function* messages(url, signal) {
  const giveWay = slicer();
  let name = "";
  try {
    for await (const lines of batches(url, signal)) {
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
 * @param {URL} url
 * @param {AbortSignal} signal
 */
async function* batches(url, signal) {
  const silence = new AbortController();
  const response = await request(url, { signal: AbortSignal.any([signal, silence.signal]) });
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
