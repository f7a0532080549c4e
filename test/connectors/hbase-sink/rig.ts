import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';
import type { HBaseJob, TableEntry } from '../../../connectors/hbase-sink/settings.ts';
import { HBaseSink } from '../../../connectors/hbase-sink/sink.ts';
import { connectors } from '../../../connectors/index.ts';
import { loadJob } from '../../../src/job/load.ts';
import { scratch } from '../../harness/job.ts';

/** An open sink for a job of one entry. It only writes files, unless `hbase` says otherwise. */
export function openSink(hbase = '', entry = 'name: t, columnFamily: f') {
  const { folder, write } = scratch();
  const body = `hbase { path: hfiles, load: false\n${hbase} }\ntables: [{ type.source: csv, path: a.csv, rowKey: id, ${entry} }]`;
  const { plan } = loadJob(write('job.conf', body), connectors, { overrides: [], env: {} });
  const warnings: string[] = [];
  const log = { info() {}, warn: (text: string) => void warnings.push(text) };
  const sink = new HBaseSink(plan.sinks[0].config as HBaseJob, { directory: folder, log });
  onTestFinished(() => sink.close());
  return { folder, write, sink, warnings, entry: plan.entries[0].target as TableEntry };
}

/** A server with scripted replies, for behaviour that a healthy gateway never shows. `undefined` means no reply. */
export async function scriptedGateway(answer: (request: string) => [status: number, body: string] | undefined) {
  const requests: string[] = [];
  const server = http.createServer((request, response) => {
    requests.push(`${request.method} ${request.url}`);
    const reply = answer(requests[requests.length - 1]);
    if (reply) response.writeHead(reply[0]).end(reply[1]);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { address, requests, settings: `url: "http://${address}", load: true` };
}
