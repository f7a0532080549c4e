import { pastCursor } from './cursor.ts';
import { incremental } from './incremental.ts';
import { mirror } from './mirror.ts';
import type { Mode } from '../round.ts';
import type { RoundConfig } from '../settings.ts';
import { snapshot } from './snapshot.ts';

export function modeOf({ mode, cursor }: RoundConfig): Mode {
  return cursor === undefined ? { snapshot, incremental, mirror }[mode] : pastCursor;
}
