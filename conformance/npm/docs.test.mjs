// The manual's links, commands and examples. CONTRIBUTING.md says how a block is marked. UPDATE=1 writes docs/matrix.md anew.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { describe, test } from 'node:test';
import { Terminal, binary, blocksOf, commandsIn, execute, pages, proseOf, read, root } from './lib/manual.mjs';

// A binary built with -race would wait a second at each exit.
process.env.GORACE ??= 'atexit_sleep_ms=0';

test('docs/matrix.md is what the tables give', async () => {
  const { stdout } = await execute(binary, ['matrix', '--format', 'markdown']);
  const want = `# Event matrix

Every dialect decodes into one set of event kinds, and encodes from it. This page is the output of
\`dragoman matrix --format markdown\`, which reads the [mapping tables](tables.md). Add \`--mapping FILE\` to include your own.

${stdout}`;
  if (process.env.UPDATE) await writeFile(join(root, 'docs/matrix.md'), want);
  assert.equal(read('docs/matrix.md'), want, 'docs/matrix.md is out of date: run this test with UPDATE=1');
});

const anchorsOf = (page) => [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, '').replaceAll(' ', '-'));
const linksOf = (page) =>
  [...proseOf(page).replace(/`[^`\n]*`/g, '').matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, target]) => {
    const [path, anchor] = decodeURI(target).split('#');
    return { page, file: path ? relative(root, resolve(root, dirname(page), path)) : page, anchor };
  });

test('every relative link resolves', () => {
  const isBroken = ({ file, anchor }) => !existsSync(join(root, file)) || (anchor && file.endsWith('.md') && !anchorsOf(file).includes(anchor));
  assert.deepEqual(pages.flatMap(linksOf).filter(isBroken), []);
});

test('the README links to every page', () => {
  const linked = ['README.md', ...linksOf('README.md').map(({ file }) => file)];
  assert.deepEqual(pages.filter((page) => !linked.includes(page)), []);
});

const isShell = ({ info }) => /^(sh|bash|shell)\b/.test(info);
const isRun = ({ info }) => info === 'sh test';

test('every shell block is run, or says why not', () => {
  const isMarked = (block) => {
    const coveredBy = block.info.match(/^sh covered=(\S+)$/)?.[1];
    return isRun(block) || /^sh needs=".+"$/.test(block.info) || (coveredBy && existsSync(join(root, coveredBy)));
  };
  const unmarked = pages.flatMap((page) => blocksOf(page).filter((block) => isShell(block) && !isMarked(block)).map(({ text }) => `${page}: ${text}`));
  assert.deepEqual(unmarked, [], 'open each with ```sh test, ```sh covered=FILE or ```sh needs="WHAT"');
});

test('every dragoman command, in a block or a sentence, has the flags that it is given', async () => {
  const mentionsIn = (page) => [
    ...blocksOf(page).filter((block) => isShell(block) || block.info === 'console').flatMap(({ text }) => commandsIn(text)),
    ...[...proseOf(page).matchAll(/`([^`\n]+)`/g)].flatMap(([, code]) => commandsIn(code)),
  ];
  const callsIn = (line) => [...line.matchAll(/(?:^|[|&$] |=\S+ |go run \. )(?:dragoman |(?<=go run \. ))([a-z]+)\b([^|&>]*)/g)];
  const calls = pages.flatMap((page) => mentionsIn(page).flatMap(callsIn).map(([, command, rest]) => ({ page, command, flags: rest.match(/(?<= )--[a-z-]+/g) ?? [] })));
  assert.ok(calls.some(({ flags }) => flags.includes('--database')), 'the blocks that are not run were not read');
  for (const name of new Set(calls.map(({ command }) => command))) {
    const { stdout } = await execute(binary, [name, '--help']);
    const known = ['--help', ...(stdout.match(/--[a-z-]+/g) ?? [])];
    assert.deepEqual(calls.filter(({ command, flags }) => command === name && flags.some((flag) => !known.includes(flag))), []);
  }
});

// A YAML block is the product's if one of its top-level keys is in a schema.
const ownKeys = ['config', 'table'].flatMap((name) => Object.keys(JSON.parse(read(`schemas/${name}.schema.json`)).properties));
const isOwnYAML = ({ info, text }) => /^ya?ml\b/.test(info) && ownKeys.some((key) => new RegExp(`^${key}:`, 'm').test(text));
const isExample = (block) => isRun(block) || isOwnYAML(block);

// What these pages' commands must print, beyond exiting with 0.
const aguiAnswer = /TEXT_MESSAGE_CONTENT[^]*RUN_FINISHED/;
const outputs = {
  'README.md': aguiAnswer,
  'docs/check.md': /PASS run\.sse[^]*PASS/,
  'docs/commands.md': /event: token[^]*event: stream_end/,
  'docs/configuration.md': /a valid configuration/,
  'docs/dialects/agui.md': aguiAnswer,
  'docs/operators.md': /"usage":\[/,
  'docs/tables.md': /a valid mapping table[^]*chat\.completion\.chunk[^]*taken by mine\.yaml:\d+[^]*You said “Good morning”/,
};

describe('the examples work', { concurrency: 2 }, () => {
  for (const page of pages.filter((page) => page in outputs || blocksOf(page).some(isExample))) {
    test(page, { timeout: 300_000 }, async (t) => {
      const terminal = await Terminal.open(t);
      const blocks = blocksOf(page);
      for (const { file, text } of blocks.filter((block) => block.file)) await terminal.write(file, text);
      let output = '';
      for (const block of blocks.filter(isExample)) {
        if (isRun(block)) {
          for (const command of commandsIn(block.text)) output += await terminal.run(command);
        } else {
          await terminal.write('example.yaml', block.text);
          output += await terminal.run('dragoman validate example.yaml', block.text);
        }
      }
      if (page in outputs) assert.match(output, outputs[page]);
    });
  }
});
