// Small scripts stand in for the bulk-load tool here. test/integration/hbase uses the real tool.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { localDisk } from '../../../connectors/shared/file-system/local/local-disk.ts';
import type { Receipt } from '../../../connectors/hbase-sink/receipt.ts';
import { RetriableError, RowBatch, UnusablePieceError, textSchema } from '../../../src/api/index.ts';
import { until } from '../../harness/cli.ts';
import { never } from '../../harness/kafka.ts';
import { identify, isAlive } from '../../stack/processes.ts';
import { openSink, scriptedGateway } from './rig.ts';

type Opened = ReturnType<typeof openSink>;

const TIME = 1_709_210_096_000;
const stretches = [{ topic: 't', partition: 0, from: 0, to: 1 }];
const node = (script: string) => `command: ${JSON.stringify([process.execPath, '-e', script, '--'])}`;

async function stage({ sink, entry, folder }: Opened, keys: string[], time = TIME): Promise<Receipt> {
  const piece = await sink.bulk.begin(
    { job: 'job', id: '0123456789abcdef', entries: [entry], spillFolder: folder },
    never,
  );
  try {
    const rows = RowBatch.of(
      textSchema(['id']),
      keys.map((key) => [key]),
    );
    await piece.writer(entry).write([{ action: 'write', rows }]);
    return await piece.stage(stretches, time);
  } finally {
    await piece.close();
  }
}

function finish({ sink, entry }: Opened, receipt: Receipt, signal = never) {
  const load = { job: 'job', group: 'g', entries: [entry], receipts: [receipt], stretches };
  return sink.bulk.finish(load, { signal, confirm: () => Promise.resolve() });
}

function filesOf({ folder }: Receipt): Buffer[] {
  const family = path.join(folder.slice('file://'.length), 'default/t/f');
  return fs.readdirSync(family).map((name) => fs.readFileSync(path.join(family, name)));
}

/** A table with regions from `b` and from `d`, behind a read-only gateway. */
async function readOnlyTable() {
  const Region = ['', 'd', 'b'].map((key) => ({ startKey: btoa(key) }));
  const { settings } = await scriptedGateway((request) =>
    request.startsWith('GET') ? [200, JSON.stringify({ Region, ColumnSchema: [{ name: 'f' }] })] : [403, ''],
  );
  return settings;
}

describe('staging', () => {
  it('starts a file at the first key of each region that has rows', async () => {
    const opened = openSink(`${await readOnlyTable()}, load: false`);
    const { batches } = await stage(opened, ['e', 'd', 'azz', 'b', 'a', 'c']);
    expect(batches).toMatchObject([{ files: 3, witnesses: ['a', 'b', 'd'].map((key) => btoa(key)) }]);
  });

  it('goes on without the regions if it only writes files and the gateway is down', async () => {
    const { settings } = await scriptedGateway(() => [503, '']);
    const opened = openSink(`${settings}, load: false`);
    const receipt = await stage(opened, ['a', 'e']);
    expect(opened.warnings).toEqual([expect.stringContaining('are not cut at its regions')]);
    expect(await finish(opened, receipt)).toEqual([
      `To load default:t, run: hbase completebulkload ${receipt.folder}/default/t default:t`,
    ]);
  });

  it("orders a row's cells as HBase does, with a delete after the column that has no name", async () => {
    const { sink, entry, folder } = openSink('compression: none');
    const piece = await sink.bulk.begin(
      { job: 'job', id: '0123456789abcdef', entries: [entry], spillFolder: folder },
      never,
    );
    await piece.writer(entry).write([
      { action: 'delete', rows: RowBatch.of(textSchema(['id']), [['k']]) },
      { action: 'write', rows: RowBatch.of(textSchema(['id', '', 'Z']), [['k', 'v', null]]) },
    ]);
    const [file] = filesOf(await piece.stage(stretches, TIME).finally(() => piece.close()));
    const keys = file.toString('latin1').matchAll(/k.f(\w*)\0\0.{6}(.)/gs);
    const [PUT, DELETE_COLUMN, DELETE_FAMILY] = [4, 12, 14];
    expect([...keys].slice(0, 4).map(([, qualifier, type]) => [qualifier, type.charCodeAt(0)])).toEqual([
      ['', PUT],
      ['', DELETE_FAMILY],
      ['Z', DELETE_COLUMN],
      ['id', PUT],
    ]);
  });

  it('writes the same files when each upload breaks off once, and then once more after its last byte', async () => {
    const opened = openSink(`${await readOnlyTable()}, load: false, compression: none`);
    const keys = Array.from({ length: 30_000 }, (_, n) => `${'ace'[n % 3]}${n % 27_000}`);
    const undisturbed = filesOf(await stage(opened, keys));
    const { write } = { ...localDisk };
    let attempts = 0;
    const broken = vi.spyOn(localDisk, 'write').mockImplementation(async (file, content, signal) => {
      if (++attempts % 3 === 0) return write(file, content, signal);
      for await (const chunk of content()) if (attempts % 3 === 1 && chunk.length > 0) break;
      throw new RetriableError('The connection broke.');
    });
    const again = filesOf(await stage(opened, keys).finally(() => broken.mockRestore()));
    expect([attempts, again.map((file, at) => file.equals(undisturbed[at]))]).toEqual([9, [true, true, true]]);
  });

  it('gives the frozen receipt, knows when its files have changed, and refuses one of a later format', async () => {
    const opened = openSink('compression: none');
    const frozen = fs.readFileSync(new URL('../../fixtures/formats/v1/hbase-receipt.json', import.meta.url), 'utf8');
    const receipt = JSON.parse(frozen.replace('file://', `file://${opened.folder}`));
    expect(await stage(opened, ['007'])).toEqual(receipt);
    const { bulk } = opened.sink;
    expect(await bulk.isUsable(receipt, never)).toBe(true);
    await expect(bulk.isUsable({ ...receipt, version: 2 }, never)).rejects.toThrow('Upgrade nebula-connect');
    opened.write(`hfiles/job/${TIME}-0123456789abcdef/default/t/f/0123456789abcdef000000`, 'cut short');
    expect(await bulk.isUsable(receipt, never)).toBe(false);
  });

  it('removes no folder but a piece in hbase.path', async () => {
    const opened = openSink();
    const receipt = await stage(opened, ['a']);
    await opened.sink.bulk.discard({ ...receipt, folder: `file://${opened.folder}/hfiles/job` }, false, never);
    await openSink().sink.bulk.discard(receipt, false, never);
    expect(filesOf(receipt)).toHaveLength(1);
    await opened.sink.bulk.discard(receipt, false, never);
    expect(fs.readdirSync(`${opened.folder}/hfiles/job`)).toEqual([]);
  });
});

describe('the command', () => {
  const open = async (script: string, more = '') => openSink(`${await readOnlyTable()}, ${node(script)}\n${more}`);
  const NOTE = 'fs.appendFileSync("calls", JSON.stringify(process.argv.slice(1)) + "\\n");';
  const calls = ({ folder }: Opened) =>
    fs
      .readFileSync(`${folder}/calls`, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  const FAIL_ONCE = `if (!fs.existsSync("once")) { fs.writeFileSync("once", ""); console.error("RetriesExhaustedException"); process.exitCode = 1; }`;

  it('gets its arguments as they are, is run again after an outage, and what earlier runs left is then removed', async () => {
    const opened = await open(NOTE + FAIL_ONCE, 'path: "a b;$(c)"');
    await stage(opened, ['a'], TIME - 1);
    await stage(opened, ['a'], TIME + 1);
    const receipt = await stage(opened, ['a']);
    expect(await finish(opened, receipt)).toEqual([]);
    const folder = `file://${opened.folder}/a b;$(c)/job/${TIME}-0123456789abcdef/default/t`;
    const words = ['-Dcreate.table=no', '-Dalways.copy.files=true', folder, 'default:t'];
    expect(calls(opened)).toEqual([words, words]);
    expect(opened.warnings.at(-1)).toContain('is not checked');
    expect(fs.readdirSync(`${opened.folder}/a b;$(c)/job`).map((name) => parseInt(name))).toEqual([TIME, TIME + 1]);
  });

  it('stops the task with the cause when it is refused, even after outages that it recovered from', async () => {
    const output = 'WARN ConnectException\nException in thread "main" IOException: no\n\tat A.b\nCaused by: a reason';
    const opened = await open(`console.error(${JSON.stringify(output)}); process.exit(255)`);
    await expect(finish(opened, await stage(opened, ['a']))).rejects.toThrow(
      /status 255 .* into default:t: Exception in thread "main" IOException: no \| Caused by: a reason\nNo offset/,
    );
  });

  it('is not trusted with files that an earlier try may have removed', async () => {
    const REMOVE = 'fs.rmSync(process.argv[3].slice(7), { recursive: true });';
    const retried = await open(REMOVE + FAIL_ONCE);
    await expect(finish(retried, await stage(retried, ['a']))).rejects.toThrow(UnusablePieceError);

    const resumed = await open(
      `if (fs.existsSync("once")) ${REMOVE} else { fs.writeFileSync("once", ""); process.exit(1); }`,
    );
    const receipt = await stage(resumed, ['a']);
    await expect(finish(resumed, receipt)).rejects.toThrow('status 1');
    await expect(finish(resumed, receipt)).rejects.toThrow(UnusablePieceError);
  });

  it('is ended, with what it has started, when the lease ends', async () => {
    const child = 'child_process.spawn(process.execPath, ["-e", "setTimeout(() => {}, 60000)"], { stdio: "inherit" })';
    const opened = await open(`fs.writeFileSync("new", String(${child}.pid)); fs.renameSync("new", "pid")`);
    const lease = new AbortController();
    const finishing = finish(opened, await stage(opened, ['a']), lease.signal);
    const started = identify(await until(() => Number(fs.readFileSync(`${opened.folder}/pid`, 'utf8'))));
    expect(isAlive(started)).toBe(true);
    lease.abort();
    await expect(finishing).rejects.toThrow(/abort/);
    await until(() => expect(isAlive(started)).toBe(false));
  });

  it('counts as an outage when it exceeds hbase.loadTimeout', async () => {
    const { sink } = await open('setTimeout(() => {}, 60000)', 'loadTimeout: 50ms');
    await expect(sink.bulk.tool.run('file:///none', 'default:t', never)).rejects.toThrow(RetriableError);
  });

  it('is looked for before anything is read', async () => {
    const opened = openSink('load: true, command: "./hbase -Dpassword=x"');
    await expect(stage(opened, ['a'])).rejects.toThrow('there is no program "./hbase …" that this user can run');
  });
});
