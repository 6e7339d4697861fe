// Mastra's server, with one agent that has memory.
import { serve } from '@hono/node-server';
import { Agent } from '@mastra/core/agent';
import { Mastra } from '@mastra/core/mastra';
import { InMemoryStore } from '@mastra/core/storage';
import { createTool } from '@mastra/core/tools';
import { MastraServer } from '@mastra/hono';
import { Memory } from '@mastra/memory';
import { Hono } from 'hono';
import { announce, listenPort, tools } from './script.mjs';
import { model } from './sdk-model.mjs';

const own = Object.fromEntries(Object.entries(tools).map(([id, { description, schema, run }]) => (
  [id, createTool({ id, description, inputSchema: schema, execute: async (input) => run(input), requireApproval: id === 'book' })])));
const harbour = new Agent({ id: 'harbour', name: 'harbour', instructions: 'Be brief.', model, tools: own, memory: new Memory() });

const app = new Hono();
await new MastraServer({ app, mastra: new Mastra({ agents: { harbour }, storage: new InMemoryStore() }) }).init();
serve({ fetch: app.fetch, hostname: '127.0.0.1', port: listenPort }, ({ port }) => announce(`http://127.0.0.1:${port}`));
