import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { run } from './processes.ts';
import { stackFolder } from './service.ts';

const quickStart = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData'];
const buildClassPath = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath';

/** The start of a command line for a small JVM. Options, the main class and its arguments follow. */
export function java(classPath: string, heapMegabytes: number): string[] {
  const home = process.env.JAVA_HOME;
  return [
    home ? join(home, 'bin', 'java') : 'java',
    ...quickStart,
    '-Xms64m',
    `-Xmx${heapMegabytes}m`,
    '-XX:+ExitOnOutOfMemoryError',
    '-Djava.net.preferIPv4Stack=true',
    '-cp',
    classPath,
  ];
}

// Maven 3.8 does not lock its local repository, so two runs at once can spoil each other's downloads.
let maven: Promise<unknown> = Promise.resolve();

/** The jars of `<name>.pom.xml`. Maven runs only when the pom has changed or a jar has gone. */
export async function classPathOf(name: string): Promise<string> {
  const pom = join(import.meta.dirname, `${name}.pom.xml`);
  const folder = join(stackFolder, 'class-paths');
  const cache = join(folder, `${name}-${createHash('sha256').update(readFileSync(pom)).digest('hex').slice(0, 12)}`);
  if (existsSync(cache)) {
    const cached = readFileSync(cache, 'utf8');
    if (cached.split(delimiter).every((jar) => existsSync(jar))) return cached;
  }

  console.log(`${name}: resolving jars with Maven`);
  mkdirSync(folder, { recursive: true });
  rmSync(join(folder, `maven-${name}.log`), { force: true });
  const draft = `${cache}.${randomUUID()}`;
  const command = ['mvn', '-B', '-q', '-f', pom, buildClassPath, `-Dmdep.outputFile=${draft}`];
  const env = { MAVEN_OPTS: quickStart.join(' '), ...process.env };
  const resolved = maven.then(() => run(folder, `maven-${name}`, command, { env }));
  maven = resolved.catch(() => {});
  await resolved;
  renameSync(draft, cache);
  return readFileSync(cache, 'utf8');
}
