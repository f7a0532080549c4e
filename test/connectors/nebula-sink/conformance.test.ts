import { describeSink } from '../sink-conformance.ts';
import { openRig } from './rig.ts';

for (const writeMode of ['insert', 'upsert']) {
  describeSink(`The Nebula sink with writeMode ${writeMode}, before the graphd stand-in,`, async () => {
    const rig = await openRig({ entry: `writeMode: ${writeMode}` });
    return { ...rig, interrupt: () => rig.faults.failWrites('leader-changed', { times: Infinity }).clear };
  });
}
