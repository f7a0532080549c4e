import { mismatchedIdWarnings } from './id-rules.ts';
import { effectOf, mapEntry } from './mapping.ts';
import { edgeSettings, type GraphConfig, tagSettings } from './settings.ts';

/** The members of `SinkConnector` that are the same for the online sink and the SST sink. */
export const graphSinkBase = {
  sections: { tags: tagSettings, edges: edgeSettings },
  map: mapEntry,
  effect: effectOf,
  review: mismatchedIdWarnings,
  destination: (job: GraphConfig): string => job['nebula.space'],
};
