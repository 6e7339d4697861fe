// LangGraph's development server. It keeps its state in the working directory.
import { fileURLToPath } from 'node:url';
import { startServer } from '@langchain/langgraph-api/server';
import { announce, listenPort } from './script.mjs';

const graphs = { harbour: `${fileURLToPath(new URL('graph.mjs', import.meta.url))}:graph` };
const { host } = await startServer({ host: '127.0.0.1', port: listenPort, nWorkers: 2, cwd: process.cwd(), graphs });
announce(`http://${host}`);
