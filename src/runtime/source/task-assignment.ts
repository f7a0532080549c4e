/** The metadata that a member of the sources' group sends when it joins. */
export interface SourceMemberMetadata {
  readonly member: string;
  /** When the member started to run the job, as `Date.now()`. */
  readonly since: number;
  /** The tasks that the member can run, each with the identity of its entry. */
  readonly able: readonly (readonly [task: string, identity: string])[];
  /** The tasks that the member is running. */
  readonly running: readonly string[];
}

/**
 * Returns the member that runs each task. Every member computes the same result from the same metadata. A task stays
 * where it runs unless that member has more than its share, because moving a task restarts its query. If members have
 * different versions of an entry, the version of the member that started last is used.
 */
export function assignTasks(metadata: readonly SourceMemberMetadata[]): Map<string, string> {
  const members = metadata.toSorted((a, b) => (a.member < b.member ? -1 : 1));
  const identities = new Map(members.toSorted((a, b) => a.since - b.since).flatMap(({ able }) => able));
  const tasks = [...identities.keys()].sort();
  const candidatesFor = (task: string): SourceMemberMetadata[] =>
    members.filter(({ able }) => able.some(([name, identity]) => name === task && identity === identities.get(task)));
  const load = new Map(members.map((candidate) => [candidate, 0]));
  const owners = new Map<string, SourceMemberMetadata>();
  const give = (task: string, candidate: SourceMemberMetadata): void => {
    const last = owners.get(task);
    if (last !== undefined) load.set(last, loadOf(last) - 1);
    owners.set(task, candidate);
    load.set(candidate, loadOf(candidate) + 1);
  };
  const loadOf = (candidate: SourceMemberMetadata): number => load.get(candidate) ?? 0;
  const leastLoaded = (task: string): SourceMemberMetadata =>
    candidatesFor(task).reduce((best, candidate) => (loadOf(candidate) < loadOf(best) ? candidate : best));

  for (const task of tasks) {
    const runner = candidatesFor(task).find(({ running }) => running.includes(task));
    if (runner !== undefined) give(task, runner);
  }
  for (const task of tasks) if (!owners.has(task)) give(task, leastLoaded(task));
  for (const task of tasks)
    if (loadOf(owners.get(task) as SourceMemberMetadata) > loadOf(leastLoaded(task)) + 1) give(task, leastLoaded(task));
  return new Map([...owners].map(([task, { member }]) => [task, member]));
}
