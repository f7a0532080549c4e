import { setImmediate } from 'node:timers/promises';
import type { Connection } from 'kafkajs/src/network/connectionPool.js';
import { FatalError, messageOf } from '../api/index.ts';
import { excerpt } from '../text/index.ts';
import { Code } from './errors.ts';
import type { KafkaConfig } from './settings.ts';

/** The fraction of a session's lifetime after which the login is renewed. */
const RENEW_AFTER = 0.8;
/** A broker refuses a second renewal within a second. */
const LEAST_GAP = 1100;

/**
 * The SASL login of one connection. A broker with `connections.max.reauth.ms` requires the login to be renewed. The
 * `BrokerConnection` calls `accepted` after the first login. Before each request it calls `takeRenewal`, and then
 * `renew` if a renewal is due. A failed renewal breaks the connection.
 */
export class Login {
  /** The options for kafkajs's connection. */
  readonly options: object;
  readonly #mechanism: string;
  readonly #password: string;
  #renewAt = Infinity;

  constructor(config: KafkaConfig) {
    this.#mechanism = config['kafka.sasl.mechanism'] ?? 'PLAIN';
    this.#password = config['kafka.sasl.password'] ?? '';
    this.options = {
      sasl: { mechanism: this.#mechanism, username: config['kafka.sasl.user'], password: this.#password },
      // Turns off kafkajs's own renewal. It can reorder requests, and it runs before every request if sessions last
      // less than 10 s.
      reauthenticationThreshold: -Number.MAX_SAFE_INTEGER,
    };
  }

  /** Call when the broker has accepted the login. */
  accepted(connection: Connection): void {
    const lifetime = connection.sessionLifetime.toNumber();
    this.#renewAt = lifetime > 0 ? performance.now() + Math.max(LEAST_GAP, lifetime * RENEW_AFTER) : Infinity;
  }

  /**
   * Returns true once for each session, when its renewal is due. A session that expired while the connection was idle
   * can still be renewed.
   */
  takeRenewal(): boolean {
    if (performance.now() < this.#renewAt) return false;
    this.#renewAt = Infinity;
    return true;
  }

  /** Logs in again. No request may be started until this call ends. */
  async renew(connection: Connection): Promise<void> {
    // Lets the requests that were started earlier reach the socket.
    await setImmediate();
    connection.authenticatedAt = null;
    await connection.authenticate();
    this.accepted(connection);
  }

  /** Converts an error from kafkajs if it is about the login. Returns `undefined` for any other error. */
  refusal(thrown: unknown, broker: string): FatalError | undefined {
    const { name, code } = thrown as { name?: string; code?: unknown };
    if (code === Code.unsupportedMechanism)
      return new FatalError(
        `Kafka at ${broker} takes no ${this.#mechanism} login. Set kafka.sasl.mechanism to its own.`,
      );
    if (code === Code.illegalSaslState)
      return new FatalError(`Kafka at ${broker} takes no SASL login. Use a SASL listener, or remove kafka.sasl.`);
    if (name !== 'KafkaJSSASLAuthenticationError') return undefined;
    // The server's message may contain the credentials, so the password is masked below.
    const said = messageOf(thrown).replace(/^SASL .*? authentication failed: /, '');
    return new FatalError(
      `Kafka at ${broker} refused the ${this.#mechanism} login (${excerpt(said.replaceAll(this.#password, '***'))}). ` +
        'Check kafka.sasl.user, kafka.sasl.password and kafka.sasl.mechanism.',
    );
  }
}
