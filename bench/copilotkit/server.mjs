// CopilotKit's runtime in front of one AG-UI agent: node server.mjs PORT AGENT_URL, or node server.mjs --version
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

const [port, url] = process.argv.slice(2);
if (port === "--version") {
  const { version } = JSON.parse(readFileSync(new URL("node_modules/@copilotkit/runtime/package.json", import.meta.url)));
  console.log(`${version} on Node ${process.version}`);
} else {
  // The agent comes from the client version that the runtime itself pins; its middleware needs the newer one.
  const { HttpAgent } = await import("runtime-client");
  const { CopilotRuntime } = await import("@copilotkit/runtime/v2");
  const { createCopilotNodeListener } = await import("@copilotkit/runtime/v2/node");
  const runtime = new CopilotRuntime({ agents: { default: new HttpAgent({ url }) } });
  createServer(createCopilotNodeListener({ runtime, basePath: "/" })).listen(Number(port), "127.0.0.1");
}
