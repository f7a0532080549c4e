import { stat } from 'node:fs/promises';
import { expect, test, vi } from 'vitest';
import { localDisk } from '../../../../connectors/shared/file-system/local/local-disk.ts';
import { folderOf, never } from '../../file-source/reading.ts';

vi.mock('node:fs/promises', { spy: true });

test('a folder that is renamed into place between two looks is not taken for a link to nothing', async () => {
  vi.mocked(stat).mockRejectedValueOnce(Object.assign(new Error('absent'), { code: 'ENOENT' }));
  expect(await localDisk.stat(folderOf({}), never)).toMatchObject({ kind: 'folder' });
});
