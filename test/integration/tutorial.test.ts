import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { blocksOf } from '../docs/markdown.ts';
import { BUNDLE } from '../harness/cli.ts';
import { scratch } from '../harness/job.ts';
import { unique } from '../harness/space.ts';
import { connect } from '../stack/graphd/client.ts';

it("the tutorial's commands succeed without a warning, and its queries give the rows that it shows", async () => {
  const name = unique('tutorial');
  const { folder, write } = scratch();
  fs.chmodSync(write('nebula-connect', `#!/bin/sh\nexec "${process.execPath}" "${BUNDLE}" "$@"\n`), 0o755);
  const env = { ...process.env, NEBULA_PASSWORD: 'nebula', PATH: folder + path.delimiter + process.env.PATH };
  const graph = await connect(process.env.NEBULA_ADDRESS as string);
  onTestFinished(() => graph.query(`DROP SPACE IF EXISTS ${name}`).then(graph.close));

  // The first block has the reader's addresses. The test has its own in the same variables.
  const [addresses, ...blocks] = blocksOf('docs/getting-started/tutorial.md');
  for (const [, variable] of addresses.code.matchAll(/(\w+)=/g)) expect(env).toHaveProperty(variable);
  const results = [];
  for (const { language, code, rows } of blocks) {
    const text = code.replaceAll('tutorial', name);
    if (language === 'sh') {
      const { stdout, stderr } = await promisify(execFile)('sh', ['-ec', text], { cwd: folder, env });
      expect(stderr).not.toMatch(/warn/i);
      if (text.includes('nebula-connect run')) results.push(/^total +(.*)/m.exec(stdout)?.[1].replace(/ +/g, ' '));
      continue;
    }
    let answer = [];
    for (const statement of text.trim().split('\n')) answer = await graph.query(statement.replace(/;$/, ''));
    expect(answer.map((row) => Object.values(row).map(String)).sort()).toEqual(rows);
    results.push('queried');
  }
  // The rows that each run has read, written, deleted, filtered, rejected and found unchanged.
  expect(results).toEqual(['5 5 0 0 0', 'queried', '5 5 0 0 0', '6 1 1 0 0 4', 'queried']);
});
