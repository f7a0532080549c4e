import { incremental } from './incremental.ts';
import type { Mode } from './round.ts';
import type { RoundConfig } from './settings.ts';
import { snapshot } from './snapshot.ts';

export function modeOf({ mode }: RoundConfig): Mode {
  return { snapshot, incremental }[mode];
}
