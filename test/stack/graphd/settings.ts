/** The limits default to the real server's. */
export const DEFAULT_SETTINGS = {
  /** How long a new space, schema, schema version or index is described but not usable. */
  schemaDelayMs: 200,
  /** The zone in which times without an offset are read. */
  timeZoneOffsetSeconds: 0,
  timeZoneName: 'UTC',
  /** The release that SHOW HOSTS gives. Nothing else follows it. */
  version: '3.8.0',
  maxRequestBytes: 4_194_304,
  maxPlanDepth: 512,
  maxStatements: 512,
  /** For each user. */
  maxSessions: 300,
};

export type Settings = typeof DEFAULT_SETTINGS;
