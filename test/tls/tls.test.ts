import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { FatalError, settings } from '../../src/api/index.ts';
import { serverTlsOptions, switchedTlsSettings, TlsClient } from '../../src/tls/index.ts';
import { createAuthority } from '../harness/certificates.ts';

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-'));
afterAll(() => fs.rmSync(folder, { recursive: true }));
const authority = createAuthority(folder);
const { caFile } = authority;
const server = authority.issue('server');
const client = authority.issue('client', { password: 'sesame' });
const untrusted = createAuthority(folder, 'other').issue('stranger');
const own = { certFile: client.certFile, keyFile: client.keyFile, keyPassword: 'sesame' };

const under = (given: object) => Object.fromEntries(Object.entries(given).map(([key, value]) => [`x.${key}`, value]));
const clientWith = (given: object) => new TlsClient('x', under(given));

async function listen(listener: http.Server): Promise<number> {
  listener.on('request', (_, response) => response.end('hello'));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void listener.close().closeAllConnections());
  return (listener.address() as AddressInfo).port;
}

function serve({ certFile, keyFile }: typeof server, more = {}) {
  return listen(https.createServer(serverTlsOptions('x', under({ certFile, keyFile, ...more }))!));
}

/** The answer, or the message of the refusal. */
function get(port: number, tls: TlsClient): Promise<string> {
  return new Promise((resolve) => {
    https
      .get({ host: '127.0.0.1', port, agent: tls.agent() }, async (response) =>
        resolve(String(await response.toArray())),
      )
      .on('error', (error) => resolve(tls.refusal(error, 'the server', 'x.url')?.message ?? `outage: ${error}`));
  });
}

describe('TLS', () => {
  it('connects when each side trusts the other', async () => {
    expect(await get(await serve(server, { caFile }), clientWith({ caFile, ...own }))).toBe('hello');
  });

  it('refuses an unknown authority, even where the environment says to check nothing', async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(await get(await serve(server), clientWith({}))).toMatch(/is not trusted .* Set x.caFile/);
    expect(await get(await serve(untrusted), clientWith({ caFile }))).toMatch(/is not trusted/);
  });

  it('checks the host name, or serverName in its place', async () => {
    const port = await serve(authority.issue('named', { names: 'DNS:graph.test,IP:127.0.0.9' }));
    expect(await get(port, clientWith({ caFile }))).toMatch(/is for "DNS:graph.test.*not for 127.0.0.1.*x.serverName/);
    expect(await get(port, clientWith({ caFile, serverName: 'graph.test' }))).toBe('hello');
    expect(await get(port, clientWith({ caFile, serverName: '127.0.0.9' }))).toBe('hello');
    expect(await get(await serve(server), clientWith({ caFile, serverName: 'graph.test' }))).toMatch(/not for graph/);
  });

  it('names an expired certificate, a missing one of ours, and a port without TLS', async () => {
    const old = await serve(authority.issue('old', { expired: true }));
    await vi.waitFor(async () => expect(await get(old, clientWith({ caFile }))).toMatch(/not valid now/), 5000);
    expect(await get(await serve(server, { caFile }), clientWith({ caFile }))).toMatch(/set x.certFile and x.keyFile/);
    expect(await get(await listen(http.createServer()), clientWith({}))).toMatch(/no TLS at the port .* Check x.url/);
  });

  it('takes a closed port for an outage', async () => {
    const closed = http.createServer();
    const port = await listen(closed);
    closed.close();
    expect(await get(port, clientWith({ caFile }))).toMatch(/^outage/);
  });

  it('picks up renewed files, and keeps the old ones while a renewal is half done', async () => {
    const file = path.join(folder, 'renewed.pem');
    const [port, tls] = [await serve(server), clientWith({ caFile: file })];
    fs.writeFileSync(file, untrusted.ca);
    expect(await get(port, tls)).toMatch(/not trusted/);
    fs.writeFileSync(file, untrusted.ca + authority.ca);
    expect(await get(port, tls)).toBe('hello');
    fs.writeFileSync(file, '');
    expect(await get(port, tls)).toBe('hello');
  });

  it.each([
    [{ caFile: path.join(folder, 'sesame') }, /x.caFile cannot be read \(ENOENT\)/],
    [{ caFile: folder }, /x.caFile is not a file/],
    [{ caFile: server.keyFile }, /x.caFile holds no PEM certificate/],
    [{ certFile: server.certFile }, /x.certFile needs x.keyFile/],
    [{ ...own, keyFile: server.keyFile }, /does not belong to the first certificate/],
    [{ ...own, keyFile: caFile }, /holds no PEM key/],
    [{ ...own, keyPassword: undefined }, /is encrypted. Set x.keyPassword/],
    [{ ...own, keyPassword: 'sesame2' }, /x.keyPassword is not its password/],
  ])('names the setting whose file cannot be used, and no value (%#)', async (given, message) => {
    expect(() => serverTlsOptions('x', under(given))).toThrow(FatalError);
    const said = await get(await serve(server), clientWith(given));
    expect(said).toMatch(message);
    expect(said).not.toContain('sesame');
  });

  it('is on when any setting is given, unless it is switched off', () => {
    const isOn = (given: object) => TlsClient.ifEnabled('x', under(given)) !== undefined;
    const choices = [{}, { enable: true }, { caFile }, { serverName: 'a' }, { caFile, enable: false }];
    expect(choices.map(isOn)).toEqual([false, true, true, true, false]);
    expect(serverTlsOptions('x', {})).toBeUndefined();
    expect(() => serverTlsOptions('x', under({ caFile }))).toThrow(/needs x.certFile/);
  });

  it('declares its files as files, each with a variable, and does not repeat a key given for a path', () => {
    const declared = switchedTlsSettings('x', 'the server', 'X_TLS');
    const files = Object.values(declared).filter(({ file }) => file);
    expect(files.map(({ env }) => env)).toEqual(['X_TLS_CA_FILE', 'X_TLS_CERT_FILE', 'X_TLS_KEY_FILE']);
    expect(settings.file('').format.parse('a/../ca.pem', '/jobs')).toBe('/jobs/ca.pem');
    expect(() => declared['x.keyFile'].format.parse(server.key)).toThrow(
      /^must be the path of a file, not its content.$/,
    );
  });
});
