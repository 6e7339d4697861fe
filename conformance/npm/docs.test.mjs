// The manual's links and examples. UPDATE=1 writes docs/matrix.md anew.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { freePort, startProxy } from './lib/proxy.mjs';

// A binary built with -race would wait a second at each exit.
process.env.GORACE ??= 'atexit_sleep_ms=0';
const execute = promisify(execFile);
const root = fileURLToPath(new URL('../..', import.meta.url));
const binary = resolve(process.env.DRAGOMAN);
const read = (path) => readFileSync(resolve(root, path), 'utf8');
const pages = ['README.md', ...readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md')).map((name) => join('docs', name))];

const fence = /^```(.*)\n([^]*?)^```$/gm;
const blocksOf = (page) => [...read(page).matchAll(fence)].map(([, info, text]) => ({ info, text, file: info.match(/\bfile=(\S+)/)?.[1] }));
const proseOf = (page) => read(page).replace(fence, '');
const anchorsOf = (page) => [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-'));

// A YAML block is the product's if one of its top-level keys is in a schema.
const ownKeys = ['config', 'table'].flatMap((name) => Object.keys(JSON.parse(read(`schemas/${name}.schema.json`)).properties));
const isOwnYAML = ({ info, text }) => /^ya?ml\b/.test(info) && ownKeys.some((key) => new RegExp(`^${key}:`, 'm').test(text));
const variablesIn = (text) => Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, `the-value-of-the-variable-${name}`]));

test('docs/matrix.md is what the tables give', async () => {
  const { stdout } = await execute(binary, ['matrix', '--format', 'markdown']);
  const want = `# Event matrix

Every dialect decodes into one set of event kinds, and encodes from it. This page is the output of
\`dragoman matrix --format markdown\`, which reads the [mapping tables](tables.md). Add \`--mapping FILE\` to include your own.

${stdout}`;
  if (process.env.UPDATE) await writeFile(join(root, 'docs/matrix.md'), want);
  assert.equal(read('docs/matrix.md'), want, 'docs/matrix.md is out of date: run this test with UPDATE=1');
});

test('every relative link resolves', () => {
  const links = pages.flatMap((page) => [...proseOf(page).replace(/`[^`\n]*`/g, '').matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, target]) => ({ page, target })));
  assert.ok(links.length > 0);
  assert.deepEqual(links.filter(({ page, target }) => {
    const [path, anchor] = decodeURI(target).split('#');
    const file = path ? resolve(root, dirname(page), path) : resolve(root, page);
    return !existsSync(file) || (anchor && file.endsWith('.md') && !anchorsOf(file).includes(anchor));
  }), []);
});

const isExample = (block) => block.info === 'sh test' || isOwnYAML(block);

test('the manual has examples of each sort', () => {
  const blocks = pages.flatMap(blocksOf);
  assert.ok(blocks.some(isOwnYAML) && blocks.some((block) => block.info === 'sh test') && blocks.some((block) => block.file));
});

// workplace is an empty folder, and a PATH on which the binary is dragoman.
async function workplace(t) {
  const cwd = await mkdtemp(join(tmpdir(), 'dragoman-docs-'));
  t.after(() => rm(cwd, { recursive: true }));
  await mkdir(join(cwd, 'bin'));
  await symlink(binary, join(cwd, 'bin', 'dragoman'));
  return { cwd, PATH: join(cwd, 'bin') + delimiter + process.env.PATH };
}

test('the tutorial of docs/tables.md leads from a recording to an answer', { timeout: 120_000 }, async (t) => {
  const { cwd, PATH } = await workplace(t);
  const steps = blocksOf('docs/tables.md').filter(({ info }) => info === 'sh tutorial').map(({ text }) => text).join('');
  const script = `trap 'kill $(jobs -p); wait' EXIT\n${steps}`.replaceAll(':9000', `:${await freePort()}`).replaceAll(':8080', `:${await freePort()}`);
  const { stdout } = await execute('bash', ['-euo', 'pipefail', '-c', script], { cwd, env: { ...process.env, PATH, no_proxy: '127.0.0.1' } });
  assert.match(stdout, /a valid mapping table[^]*chat\.completion\.chunk[^]*taken by mine\.yaml:\d+[^]*You said “Good morning”/);
});

for (const page of pages.filter((page) => blocksOf(page).some(isExample))) {
  test(`the examples of ${page} work`, async (t) => {
    const { cwd, PATH } = await workplace(t);
    const blocks = blocksOf(page);
    for (const { file, text } of blocks.filter((block) => block.file)) await writeFile(join(cwd, file), text);
    for (const [i, { info, text }] of blocks.filter(isExample).entries()) {
      const env = { ...process.env, ...variablesIn(text), PATH };
      if (info === 'sh test') {
        await execute('bash', ['-euo', 'pipefail', '-c', text], { cwd, env, timeout: 60_000 });
      } else {
        await writeFile(join(cwd, `example-${i + 1}.yaml`), text);
        await execute(binary, ['validate', `example-${i + 1}.yaml`], { cwd, env });
      }
    }
  });
}

test("the README's curl lines get an answer from the demo", { timeout: 120_000 }, async (t) => {
  const usual = 'http://127.0.0.1:8080';
  const lines = blocksOf('README.md').flatMap(({ text }) => text.replaceAll('\\\n', '').match(/^curl .*/gm) ?? []);
  assert.ok(lines.length > 0 && lines.every((line) => line.includes(usual)), `each curl line must call ${usual}`);
  const demo = await startProxy({ args: ['--demo'] });
  t.after(demo.stop);
  for (const line of lines) {
    const { stdout } = await execute('bash', ['-c', line.replaceAll(usual, demo.url).replace('curl', 'curl --silent --show-error --fail --noproxy 127.0.0.1')]);
    assert.match(stdout, line.includes('/chat/agui/stream') ? /TEXT_MESSAGE_CONTENT[^]*RUN_FINISHED/ : /\S/);
  }
});
