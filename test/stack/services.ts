import { hbase } from './hbase.ts';
import { hdfs } from './hdfs.ts';
import { hive } from './hive.ts';
import { kafka } from './kafka.ts';
import { nebula } from './nebula.ts';
import { registry } from './registry.ts';
import type { Service } from './service.ts';

export const services: Service[] = [kafka, hdfs, hive, nebula, registry, hbase];

/** The services that the command line names, or all of them. Exits with status 2 on an unknown name. */
export function chosenServices(): Service[] {
  const names = process.argv.slice(2);
  const unknown = names.find((name) => !services.some((service) => service.name === name));
  if (unknown !== undefined) {
    console.error(`There is no service "${unknown}". Choose from: ${services.map(({ name }) => name).join(', ')}.`);
    process.exit(2);
  }
  return services.filter(({ name }) => names.length === 0 || names.includes(name));
}
