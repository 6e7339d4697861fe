import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

// launchChromium starts the one in PATH, headless.
export function launchChromium() {
  const executablePath = process.env.PATH.split(delimiter).map((dir) => join(dir, 'chromium')).find(existsSync);
  assert.ok(executablePath, 'chromium is not in PATH');
  return chromium.launch({ executablePath, chromiumSandbox: process.getuid?.() !== 0 });
}
