import { describe, expect, test } from 'vitest';
import { endpointOf } from '../../../connectors/hive-source/endpoint.ts';
import { serverSettings } from '../../../connectors/hive-source/settings.ts';
import { JobError } from '../../../src/api/index.ts';
import { TlsClient } from '../../../src/tls/index.ts';
import { failureOf, type Given, openHive, readAll, valuesOf } from './opening.ts';

const endpoint = (server: string, given: Given = {}) =>
  endpointOf(valuesOf(serverSettings, { 'hive.server': server, ...given }));

describe('hive.server', () => {
  test("host and port alone mean Hive's defaults", () => {
    expect(endpoint('[::1]:10001')).toMatchObject({
      address: { host: '::1', port: 10001 },
      user: 'anonymous',
      sasl: true,
      httpPath: undefined,
      tls: undefined,
    });
    expect(endpoint('jdbc:hive2://localhost').address).toEqual({ host: 'localhost', port: 10000 });
  });

  const url =
    'jdbc:hive2://localhost:1/db;user=u;password=a=b/c;transportMode=HTTP;httpPath=gw/hive;SSL=true?a.b=1;c=2#v=3';
  test('a URL is read as the JDBC driver reads it', () => {
    expect(endpoint(url)).toMatchObject({
      user: 'u',
      password: 'a=b/c',
      httpPath: '/gw/hive',
      tls: expect.any(TlsClient),
    });
    expect(endpoint(url).configuration).toEqual({
      'use:database': 'db',
      'set:hiveconf:a.b': '1',
      'set:hiveconf:c': '2',
      'set:hivevar:v': '3',
    });
  });

  test('the other settings override the URL', () => {
    const given = { 'hive.user': 'v', 'hive.password': 'w', 'hive.transport': 'binary', 'hive.tls.enable': false };
    expect(endpoint(url, given)).toMatchObject({ user: 'v', password: 'w', httpPath: undefined, tls: undefined });
    const trusting = endpoint('jdbc:hive2://localhost/;ssl=true;sslTrustStore=a.jks', { 'hive.tls.ca': 'ca.pem' });
    expect(trusting.tls?.isConfigured).toBe(true);
  });

  test.each([
    ['localhost:1;password=sesame', 'must be host:port'],
    ['jdbc:hive://localhost:1/;password=sesame', 'must be host:port'],
    ['jdbc:hive2://u:sesame@localhost:1/', 'must be host:port'],
    ['jdbc:hive2://u:1/sesame@localhost:1/', 'go in hive.user and hive.password'],
    ['jdbc:hive2://localhost:1/;password=open;sesame', 'goes in hive.password'],
    ['jdbc:hive2://localhost:1/;password=sesame;ssl=yes', 'true or false'],
    ['jdbc:hive2://localhost:1/;password=sesame;auth=jwt', 'auth must be'],
    ['jdbc:hive2://localhost:1/;principal=hive/_HOST@TEST', 'Kerberos is not supported'],
    ['jdbc:hive2://localhost:1,localhost:2/;serviceDiscoveryMode=zooKeeper', 'Name one HiveServer2'],
    ['jdbc:hive2://localhost:1/;ssl=true;sslTrustStore=a.jks;trustStorePassword=sesame', 'keytool -list -rfc'],
    ['jdbc:hive2://localhost:1/;ssl=true;twoWay=true', 'client certificate'],
  ])('%s is refused, and not repeated', async (server, remedy) => {
    const error = await failureOf(Promise.resolve().then(() => endpoint(server)));
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toContain(remedy);
    expect(error.message).not.toContain('sesame');
  });

  test.each([
    ['/nowhere/ca.pem', 'hive.tls.caFile cannot be read'],
    [`${import.meta.dirname}/opening.ts`, 'holds no PEM certificate'],
  ])('a CA file that cannot be used is refused before connecting (%#)', async (ca, message) => {
    const source = openHive({ 'hive.server': '127.0.0.1:1', 'hive.tls.ca': ca, exec: 'SELECT 1' });
    await expect(readAll(source)).rejects.toThrow(message);
  });
});

test.each<[Given, string]>([
  [{}, 'either exec or table'],
  [{ exec: 'SELECT 1', table: 't' }, 'either exec or table'],
  [{ exec: 'SELECT 1', 'datePartition.field': 'dt' }, 'datePartition goes with table'],
  [{ table: 't', 'datePartition.value': '1' }, 'a value but no field'],
  [{ table: 't WHERE 1=1' }, 'For a query, use exec'],
])('the entry %j is refused', (entry, message) => {
  expect(() => openHive({ 'hive.server': '127.0.0.1:1', ...entry })).toThrow(message);
});
