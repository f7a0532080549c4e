import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Browser, Locator } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { openBrowser } from '../../harness/browser.ts';
import { until } from '../../harness/cli.ts';
import { sharedWorker } from './rig.ts';
import { needs } from '../../harness/requirements.ts';

const MARKUP = '<img src=x onerror=alert(1)>';

needs('chromium').describe('the status page, in Chromium', () => {
  const rig = sharedWorker(['TAG t(n int8)'], { env: { CONNECT_API_PASSWORD: 'open' }, login: 'admin:open' });
  let browser: Browser;
  beforeAll(async () => void (browser = await openBrowser()));
  afterAll(() => browser?.close());

  async function openPage() {
    const page = await browser.newPage({ httpCredentials: { username: 'admin', password: 'open' } });
    onTestFinished(() => page.close());
    page.setDefaultTimeout(60_000);
    return page;
  }

  const says = (part: Locator, wanted: string | RegExp) =>
    until(async () => expect(await part.innerText()).toMatch(wanted));

  it("shows a job with its users' data as text, and pauses, resumes and replays it", async () => {
    const path = rig.write('<b>rows.csv', `id,n\n1,1\n2,300\n3,${MARKUP}\n`);
    const job = rig.job(`tags: [{ name: t, type.source: csv, path: "${path}", header: true, vertex: id }]`);
    const page = await openPage();
    const [origins, troubles] = [new Set<string>(), [] as string[]];
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page
      .on('pageerror', (error) => troubles.push(error.message))
      .on('dialog', (dialog) => troubles.push(dialog.message()));
    await page.goto(rig.worker.url);
    await page.getByText('No jobs yet').waitFor();

    await rig.worker.api('POST /jobs', job.text);
    const card = page.locator('.job');
    await says(
      card.locator('.flow'),
      /csv <b>rows\.csv\s+running\s+3 published[^]+\.t\s+caught up\s+tag t\s+running\s+1 written\s+2 rejected/,
    );
    await says(card.locator('.breakers'), `${rig.space.address} closed`);
    await says(card.locator('.letters'), `<b>rows.csv:4: column n is "${MARKUP}"`);
    expect(await page.locator('img, .flow b, .letters b').count()).toBe(0);
    await until(async () =>
      expect(await card.locator('.rate polyline').getAttribute('points')).toMatch(/\d,\d.* \d.*,100\.0$/),
    );
    await says(card.locator('.lag figcaption'), '0 records of lag');

    await card.getByRole('button', { name: 'Pause' }).click();
    await says(card.locator('.state'), 'paused');
    await rig.worker.settles(`${job.name}-sink`, 'PAUSED');
    await card.getByRole('button', { name: 'Resume' }).click();
    await says(card.locator('.state'), 'running');

    await rig.space.query('ALTER TAG t CHANGE (n int64)');
    await until(() => rig.space.query('INSERT VERTEX t(n) VALUES 9:(900)'));
    await card.getByRole('button', { name: 'Replay' }).click();
    await says(card.getByRole('status'), 'Replayed: 1 written, 0 deleted, 0 superseded, 1 rejected again.');
    await until(async () => expect(await card.locator('.letters tr').count()).toBe(1));
    expect(Number((await rig.space.vertices('t'))[2].n)).toBe(300);
    expect([[...origins], troubles]).toEqual([[rig.worker.url], []]);
  });

  it('cannot be driven by another site, though the browser has the login', async () => {
    const job = rig.job(
      `tags: [{ name: t, type.source: csv, path: ${rig.write('a.csv', 'id\n1\n')}, header: true, vertex: id }]`,
    );
    const other = http.createServer((_, response) => response.end('<!doctype html>'));
    await once(other.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void other.close().closeAllConnections());
    const page = await openPage();
    await page.goto(rig.worker.url);
    await page.goto(`http://127.0.0.1:${(other.address() as AddressInfo).port}/`);
    const answered = page.waitForResponse(`${rig.worker.url}/jobs`);
    // A form of plain text needs no leave from the server. Its one line, `name=value`, is a whole job.
    await page.evaluate(
      ([action, text]) => {
        const field = Object.assign(document.createElement('textarea'), { name: 'threads', value: `1\n${text}` });
        const form = Object.assign(document.createElement('form'), { action, method: 'post', enctype: 'text/plain' });
        form.append(field);
        document.body.append(form);
        form.submit();
      },
      [`${rig.worker.url}/jobs`, job.text],
    );
    expect([(await answered).status(), (await rig.worker.api('GET /connectors')).body]).toEqual([403, []]);
    expect((await rig.worker.api('POST /jobs', `threads=1\n${job.text}`)).status).toBe(201);
  });
});
