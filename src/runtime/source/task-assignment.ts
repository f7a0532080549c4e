/** What a member of the sources' group brings to a rebalance. */
export interface SourceMemberMetadata {
  readonly member: string;
  /** When it took up the job, as `Date.now()`. */
  readonly since: number;
  /** The tasks that it can run, each with the identity of its entry. */
  readonly able: readonly (readonly [task: string, identity: string])[];
  /** The tasks that it is running. */
  readonly running: readonly string[];
}

/**
 * The member for each task. Every member works this out from the same bids. A task stays where it runs unless that
 * member has more than its share, since moving it starts its query again. Where members have different versions of
 * an entry, the newest counts.
 */
export function assignTasks(bids: readonly SourceMemberMetadata[]): Map<string, string> {
  const members = bids.toSorted((a, b) => (a.member < b.member ? -1 : 1));
  const identities = new Map(members.toSorted((a, b) => a.since - b.since).flatMap(({ able }) => able));
  const tasks = [...identities.keys()].sort();
  const takers = (task: string): SourceMemberMetadata[] =>
    members.filter(({ able }) => able.some(([name, identity]) => name === task && identity === identities.get(task)));
  const load = new Map(members.map((bid) => [bid, 0]));
  const owners = new Map<string, SourceMemberMetadata>();
  const give = (task: string, bid: SourceMemberMetadata): void => {
    const last = owners.get(task);
    if (last !== undefined) load.set(last, loadOf(last) - 1);
    owners.set(task, bid);
    load.set(bid, loadOf(bid) + 1);
  };
  const loadOf = (bid: SourceMemberMetadata): number => load.get(bid) ?? 0;
  const idlest = (task: string): SourceMemberMetadata =>
    takers(task).reduce((best, bid) => (loadOf(bid) < loadOf(best) ? bid : best));

  for (const task of tasks) {
    const runner = takers(task).find(({ running }) => running.includes(task));
    if (runner !== undefined) give(task, runner);
  }
  for (const task of tasks) if (!owners.has(task)) give(task, idlest(task));
  for (const task of tasks)
    if (loadOf(owners.get(task) as SourceMemberMetadata) > loadOf(idlest(task)) + 1) give(task, idlest(task));
  return new Map([...owners].map(([task, { member }]) => [task, member]));
}
