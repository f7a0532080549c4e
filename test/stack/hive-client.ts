import driver from 'hive-driver';

const { TCLIService, TCLIService_types: types } = driver.thrift;

export type HiveClient = Awaited<ReturnType<typeof hiveClient>>;

/** Stock hive-driver, for what a test does as Hive's own user. It rounds large numbers, so cast those to strings. */
export async function hiveClient(server = process.env.HIVE_SERVER as string) {
  const [host, port] = server.split(':');
  const client = new driver.HiveClient(TCLIService, types);
  const utils = new driver.HiveUtils(types);
  // The driver leaves a call pending when its socket closes.
  const lost = new Promise<never>((_, reject) => {
    client.on('error', reject);
    client.on('close', () => reject(new Error('Hive closed the connection')));
  });
  lost.catch(() => {});
  const unlessLost = <T>(work: Promise<T>) => Promise.race([work, lost]);

  const login = new driver.auth.PlainTcpAuthentication({ username: 'tests', password: 'tests' });
  await client.connect({ host, port: Number(port) }, new driver.connections.TcpConnection(), login);
  // The oldest of the tested servers knows no later one.
  const client_protocol = types.TProtocolVersion.HIVE_CLI_SERVICE_PROTOCOL_V8;
  const session = await unlessLost(client.openSession({ client_protocol }));

  async function query(sql: string): Promise<Record<string, unknown>[]> {
    const operation = await session.executeStatement(sql, { runAsync: false });
    try {
      await utils.waitUntilReady(operation);
      operation.setMaxRows(1000);
      await utils.fetchAll(operation);
      return utils.getResult(operation).getValue() ?? [];
    } finally {
      await operation.close();
    }
  }
  return {
    /** Runs one statement to its end, and gives its rows. */
    query: (sql: string) =>
      unlessLost(query(sql)).catch((cause: Error) => {
        throw new Error(`${sql.slice(0, 300)}: ${cause.message}`, { cause });
      }),
    async close() {
      await unlessLost(session.close()).catch(() => {});
      client.close();
    },
  };
}
