// A PostgreSQL server that one test owns, with logical replication.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from './ports.ts';
import { isAlive, launch, run, untilUsable } from './processes.ts';

const DEBIAN_HOME = '/usr/lib/postgresql';
/** PostgreSQL refuses to run as root. */
const NOBODY = 65_534;

function programs(folder: string): string {
  const installed = () =>
    (existsSync(DEBIAN_HOME) ? readdirSync(DEBIAN_HOME) : []).map((own) => join(DEBIAN_HOME, own, 'bin'));
  const found = [process.env.POSTGRES_BIN ?? '', ...installed()].find((own) => existsSync(join(own, 'initdb')));
  if (found !== undefined) return found;
  throw new Error(
    `PostgreSQL is needed for ${folder}. Install the package postgresql, or set POSTGRES_BIN to its programs.`,
  );
}

export async function startPostgres(folder: string) {
  const [bin, data, port] = [programs(folder), join(folder, 'postgres-data'), await freePort()];
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  mkdirSync(data, { recursive: true });
  if (user.uid !== undefined) {
    chmodSync(folder, 0o755);
    chownSync(data, NOBODY, NOBODY);
  }
  const options = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync'];
  await run(folder, 'initdb', [join(bin, 'initdb'), ...options, data], user);
  const settings = {
    listen_addresses: '127.0.0.1',
    port,
    unix_socket_directories: '',
    wal_level: 'logical',
    fsync: 'off',
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const server = await launch(folder, 'postgres', [join(bin, 'postgres'), '-D', data, ...flags], {
    ...user,
    detached: false,
  });
  const client = [
    '-h',
    '127.0.0.1',
    '-p',
    String(port),
    '-U',
    'postgres',
    '-X',
    '-q',
    '-A',
    '-t',
    '-v',
    'ON_ERROR_STOP=1',
  ];
  /** Runs statements, and gives what they print. */
  const sql = (input: string) =>
    execFileSync(join(bin, 'psql'), client, { input, encoding: 'utf8', stdio: 'pipe', maxBuffer: 1 << 26 }).trim();
  await untilUsable([server], async () => sql('SELECT 1'));
  // SIGKILL would leave its child processes behind.
  return { port, sql, stop: () => void (isAlive(server) && process.kill(server.pid, 'SIGQUIT')) };
}
