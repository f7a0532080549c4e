// Translates Exchange's keys for TLS and SASL into ours. If a job has both, our keys take precedence.
import type { HoconObject } from '../hocon/index.ts';
import { at, entriesOf, isTrue, type TranslationNotes, supply, take, text, textOf } from './tree.ts';

/**
 * For each `sign.type`, maps our settings to Exchange's. A self-signed certificate is its own certificate authority.
 */
const FILES = new Map([
  ['ca', { caFile: 'caCrtFilePath', certFile: 'crtFilePath', keyFile: 'keyFilePath' }],
  ['self', { caFile: 'crtFilePath', certFile: 'crtFilePath', keyFile: 'keyFilePath', keyPassword: 'password' }],
] as [string, Record<string, string>][]);

export function fromNebulaSsl(job: HoconObject, notes: TranslationNotes): void {
  const [graph, meta] = ['graph', 'meta'].map((server) => at(job, `nebula.ssl.enable.${server}`));
  const enabled = [graph, meta].find(isTrue);
  if (enabled === undefined) return;
  // Exchange's documentation calls this key `sign`, but its code calls it `sign.type`.
  const sign = at(job, 'nebula.ssl.sign.type') ?? at(job, 'nebula.ssl.sign');
  const type = textOf(sign)?.toLowerCase() ?? 'ca';
  const files = FILES.get(type);
  if (files === undefined) return notes.refuse(sign ?? enabled, 'nebula.ssl.sign.type must be ca or self.');
  const off = text('false', enabled.origin);
  supply(job, 'nebula.tls.enable', graph ?? off);
  supply(job, 'nebula.tls.meta', meta ?? off);
  const param = (name: string): string => `nebula.ssl.${type}.param.${name}`;
  for (const [ours, theirs] of Object.entries(files)) supply(job, `nebula.tls.${ours}`, at(job, param(theirs)));
  const switches = ['enable.graph', 'enable.meta', 'sign.type', 'sign'].map((key) => `nebula.ssl.${key}`);
  for (const key of [...switches, ...Object.values(files).map(param)]) take(job, key);
}

/** Exchange has these settings in each entry. Our jobs use one Kafka cluster, so all entries must agree. */
export function fromSecurityProtocol(job: HoconObject, notes: TranslationNotes): void {
  let first: string | undefined;
  for (const entry of entriesOf(job)) {
    const given = at(entry, 'securityProtocol');
    if (given === undefined || textOf(at(entry, 'type.source'))?.toLowerCase() !== 'kafka') continue;
    const protocol = textOf(given)?.toUpperCase() ?? '';
    const hasLogin = protocol.startsWith('SASL_');
    const mechanism = hasLogin ? (take(entry, 'mechanism') ?? text('PLAIN', given.origin)) : undefined;
    const way = [protocol, textOf(mechanism)?.toUpperCase()].join();
    if ((first ??= way) !== way) {
      notes.refuse(
        given,
        'securityProtocol and mechanism differ from those of an earlier entry, but a job reaches Kafka in one way. Make them the same.',
      );
    }
    if (!/^(SSL|SASL_SSL|SASL_PLAINTEXT)$/.test(protocol)) continue;
    take(entry, 'securityProtocol');
    if (protocol.endsWith('SSL')) supply(job, 'kafka.tls.enable', text('true', given.origin));
    supply(job, 'kafka.sasl.mechanism', mechanism);
  }
}
