// The containers that the files in docker/ start, as the command would see them.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse, parseAllDocuments } from 'yaml';

export const pathOf = (file: string) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
export const textOf = (file: string) => fs.readFileSync(pathOf(file), 'utf8');

export const compose = parse(textOf('docker/compose.yaml'), { merge: true });

const resources = fs
  .readdirSync(pathOf('docker/kubernetes'))
  .flatMap((file) => parseAllDocuments(textOf(`docker/kubernetes/${file}`)).map((document) => document.toJS()));

export function resource(kind: string, name = 'nebula-connect') {
  const found = resources.find((own) => own.kind === kind && own.metadata.name === name);
  if (found === undefined) throw new Error(`docker/kubernetes has no ${kind} named ${name}.`);
  return found;
}

export const deployment = resource('Deployment').spec;
export const backfill = resource('Job', 'nebula-connect-backfill').spec;

export type Variables = Record<string, string>;

export const imageVariables: Variables = Object.fromEntries(
  [...textOf('Dockerfile').matchAll(/^ENV (.*)/gm)].flatMap(([, line]) => line.split(' ').map((own) => own.split('='))),
);

export function serviceVariables(name: string): Variables {
  return { ...imageVariables, ...compose.services[name].environment };
}

/** Of the pod's one container. The value of a secret is its key. */
export function podVariables(workload: typeof deployment): Variables {
  const [{ envFrom, env }] = workload.template.spec.containers;
  const variables = { ...imageVariables };
  for (const { configMapRef } of envFrom) Object.assign(variables, resource('ConfigMap', configMapRef.name).data);
  for (const { name, value, valueFrom } of env) variables[name] = value ?? valueFrom.secretKeyRef.key;
  return variables;
}
