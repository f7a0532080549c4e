import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import type { GraphConfig } from '../../connectors/shared/nebula/settings.ts';
import { tlsFor } from '../../connectors/shared/nebula/sockets.ts';
import { loadJob } from '../../src/job/load.ts';
import { scratch } from '../harness/job.ts';

const NEBULA = 'nebula { address.graph: ["127.0.0.1:1"], user: root, pswd: secret, space: s }';
const LOGIN = { KAFKA_SASL_USER: 'loader', KAFKA_SASL_PASSWORD: 'sesame' };

function load(top: string, entries = [''], env = {}) {
  const { folder, write } = scratch();
  const tags = entries.map((more, at) => `{ name: p${at}, type.source: kafka, topic: t, vertex: id, ${more} }`);
  const file = write('j.conf', `${NEBULA}\n${top}\ntags: [${tags}]`);
  const { plan } = loadJob(file, connectors, { overrides: [], env });
  const graph = { ...plan.sinks[0].config } as GraphConfig;
  return { folder, config: plan.config, graph };
}

describe('the settings of a connection', () => {
  it('have paths from the job file, and from the current folder in a variable', () => {
    const { folder, config } = load('kafka.tls.caFile: ca.pem', [''], { KAFKA_TLS_KEY_FILE: 'my.key' });
    expect(config['kafka.tls.caFile']).toBe(path.join(folder, 'ca.pem'));
    expect(config['kafka.tls.keyFile']).toBe(path.resolve('my.key'));
  });

  it.each([
    ['kafka.sasl.user: u', [''], /user needs kafka.sasl.password. Add it, or set KAFKA_SASL_PASSWORD/],
    ['kafka.sasl.password: p', [''], /password needs kafka.sasl.user/],
    ['', ['securityProtocol: SASL_SSL, mechanism: PLAIN'], /mechanism needs kafka.sasl.user/],
    ['', ['securityProtocol: SASL_SSL, mechanism: GSSAPI'], /must be one of PLAIN, SCRAM-SHA-256/],
    ['', ['securityProtocol: SSL', 'securityProtocol: PLAINTEXT'], /reaches Kafka in one way/],
    ['nebula.ssl { enable.graph: true, sign.type: both }', [''], /must be ca or self/],
    ['nebula.ssl.enable.graph: maybe', [''], /set nebula.tls.enable/],
  ])('are refused when they cannot work: %s %s', (top, entries, message) => {
    expect(() => load(top, entries)).toThrow(message);
  });
});

describe("Exchange's keys", () => {
  it.each([
    ['SSL', true, undefined, {}],
    ['sasl_ssl', true, 'SCRAM-SHA-512', LOGIN],
    ['SASL_PLAINTEXT', undefined, 'SCRAM-SHA-512', LOGIN],
  ])('choose how Kafka is reached: %s', (protocol, tls, mechanism, env) => {
    const { config } = load('', [`securityProtocol: ${protocol}, mechanism: SCRAM-SHA-512`, ''], env);
    expect([config['kafka.tls.enable'], config['kafka.sasl.mechanism']]).toEqual([tls, mechanism]);
  });

  const ssl = (more: string) =>
    load(`nebula.ssl { ${more}
      ca.param { caCrtFilePath: "/ca", crtFilePath: "/crt", keyFilePath: "/key" }
      self.param { crtFilePath: "/own", keyFilePath: "/ownkey", password: sesame } }`).graph;
  const files = (graph: GraphConfig) =>
    (['caFile', 'certFile', 'keyFile', 'keyPassword'] as const).map((name) => graph[`nebula.tls.${name}`]);
  const servers = (graph: GraphConfig) => (['graphd', 'metad'] as const).filter((server) => tlsFor(server, graph));

  it('give the files of the chosen way of signing', () => {
    expect(files(ssl('enable.graph: true'))).toEqual(['/ca', '/crt', '/key', undefined]);
    expect(files(ssl('enable.graph: true, sign.type: SELF'))).toEqual(['/own', '/own', '/ownkey', 'sesame']);
  });

  it('switch TLS on for graphd and for metad apart', () => {
    const choices = ['enable.graph: true', 'enable { graph: false, meta: true }', 'enable.graph: false'];
    expect(choices.map((choice) => servers(ssl(choice)))).toEqual([['graphd'], ['metad'], []]);
    expect(servers(load('nebula.tls.caFile: ca.pem').graph)).toEqual(['graphd', 'metad']);
  });
});
