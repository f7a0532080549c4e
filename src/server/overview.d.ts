// The reply of GET /jobs, which the status page shows.

export interface Overview {
  readonly cluster: string;
  readonly workers: readonly string[];
  readonly jobs: readonly JobOverview[];
}

export interface JobOverview {
  readonly name: string;
  readonly connectors: readonly ConnectorOverview[];
  readonly entries: readonly EntryOverview[];
  readonly breakers: readonly { readonly address: string; readonly state: string }[];
}

export interface ConnectorOverview {
  readonly name: string;
  readonly type: string;
  /** The worst of its tasks' states. */
  readonly state: string;
  readonly tasks: number;
  /** Why tasks have failed, or what they wait for. */
  readonly notes: readonly string[];
}

export interface EntryOverview {
  readonly id: string;
  source?: Stage & { readonly roundAgeSeconds?: number };
  topics: readonly string[];
  lag?: number;
  sink?: Stage;
}

/** The counts come from the running tasks. Each task counts from its own start. */
export interface Stage {
  readonly connector: string;
  readonly label: string;
  readonly rate: number;
  readonly rows: Readonly<Record<string, number>>;
}

export interface RecentDeadLetter {
  readonly entry: string;
  readonly origin: string;
  readonly reason: string;
  readonly message: string;
}
