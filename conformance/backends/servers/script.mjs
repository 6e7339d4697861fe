// What the model of every server says. Each server's file turns these steps into its framework's own chunks.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';

/** @typedef {{role: string, text: string}} Message */
/** @typedef {{think?: string, say?: string, call?: {id: string, name: string, args: {port: string}}}} Step */

export const tools = {
  tide: { description: 'Gives the time of high tide.', schema: z.object({ port: z.string() }), run: ({ port }) => ({ high: `06:10 in ${port}` }) },
  sound: { description: 'Always fails.', schema: z.object({ port: z.string() }), run: () => { throw new Error('The sonar is broken'); } },
  book: { description: 'Books a berth, once the user agrees.', schema: z.object({ port: z.string() }), run: ({ port }) => ({ booked: `berth 4 in ${port}` }) },
};

export const listenPort = Number(process.argv[2]);

export const tokens = { input: 9, output: 5 };

let calls = 0;

/**
 * @param {Message[]} history what the framework shows its model
 * @param {AbortSignal} [signal]
 * @returns {AsyncGenerator<Step>}
 */
export async function* play(history, signal) {
  const last = history.at(-1);
  if (last.role === 'tool') return yield { say: `The tool gave ${last.text}` };
  switch (last.text) {
    case 'tide':
    case 'sound':
    case 'book':
      yield { say: 'One moment.' };
      return yield { call: { id: `call_${++calls}`, name: last.text, args: { port: 'Oslo' } } };
    case 'recall':
      return yield { say: history.filter(({ role, text }) => role !== 'system' && text).map(({ text }) => text).join(' | ') };
    case 'fail':
      yield { say: 'So far' };
      await sleep(100);
      throw new Error('The model is out of credit');
    case 'go on':
      return yield* untilStopped(signal);
    default:
      yield* [{ think: 'A greeting' }, { think: ', then.' }, { say: 'Hello' }, { say: ' from "東京"' }, { say: ' 🙂' }];
  }
}

// The test hears of it when the framework aborts its model, or stops reading from it.
async function* untilStopped(signal) {
  const tell = () => process.send({ stopped: true });
  signal?.addEventListener('abort', tell);
  try {
    for (; !signal?.aborted; await sleep(50)) yield { say: 'and on ' };
  } finally {
    if (!signal?.aborted) tell();
  }
}

/** @param {string} url where the server listens */
export function announce(url) {
  process.on('disconnect', () => process.exit());
  process.send({ url });
}
