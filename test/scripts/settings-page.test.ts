import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { PAGE, settingsPage } from '../../scripts/settings-page.ts';
import { type Settings, settings as s } from '../../src/api/index.ts';
import { connectorSettings } from '../../src/job/connect/settings.ts';
import * as runtime from '../../src/runtime/settings.ts';
import { workerSettings } from '../../src/worker/settings.ts';

const [source, sink] = [connectors.sources[0], connectors.sinks[0]];
const withSource = (entrySettings: Settings) =>
  settingsPage({ sinks: [], sources: [source, { ...source, name: 'tape-source', types: ['tape'], entrySettings }] });

describe('docs/reference/settings.md', () => {
  it('is what the declarations give (if not, run npm run docs)', () => {
    expect(fs.readFileSync(PAGE, 'utf8')).toBe(settingsPage());
  });

  it('has a row for every setting of the runtime and of every connector', () => {
    const declared = [
      workerSettings,
      connectorSettings,
      ...Object.entries(runtime).flatMap(([name, value]) => (name.endsWith('Settings') ? [value] : [])),
      ...connectors.sources.flatMap((own) => [own.jobSettings, own.entrySettings]),
      ...connectors.sinks.flatMap((own) => [own.jobSettings, ...Object.values(own.sections)]),
    ];
    const described = [...settingsPage().matchAll(/^\| `(.*?)` \|/gm)].flatMap(([, keys]) => keys.split('`<br>`'));
    expect(new Set(described)).toEqual(new Set(declared.flatMap((own) => Object.keys(own))));
  });

  it('shows a new connector, with defaults as a job would spell them', () => {
    const reels = s.defaulted(s.listOf(s.text), ['a|b', '`', 'c'], 'Which\n  reels.', { env: 'REELS' });
    const page = withSource({ reels });
    expect(page).toContain('### Tape source (`type.source`: `tape`)');
    expect(page).toContain('| `reels` | list of text | `$REELS`, else `` ["a\\|b", "`", c] `` | Which reels. |');
  });

  it('describes a shared setting once, unless a connector gives it another meaning', () => {
    const page = withSource({ header: source.entrySettings.header, path: s.required(s.name, 'The drive.') });
    expect(page.match(/^\| `header` /gm)).toHaveLength(1);
    expect(page.match(/^\| `path` /gm)).toHaveLength(2);
    expect(page).toContain('As described above: `header`.');
  });

  it('folds the rows in which blocks agree, and says which section has which block', () => {
    const [size, left, right] = ['Size.', 'Left.', 'Right.'].map((doc) => s.optional(s.text, doc));
    const sections = { ins: { 'a.size': size, 'a.side': left }, outs: { 'b.size': size, 'b.side': right } };
    const page = settingsPage({ sources: [], sinks: [{ ...sink, sections }] });
    expect(page).toContain('`a` in `ins`, `b` in `outs`');
    expect(page).toContain('| `a.size`<br>`b.size` | text |  | Size. |');
    expect(page).toContain('| `a.side` | text |  | Left. |');
    expect(page).toContain('| `b.side` | text |  | Right. |');
  });
});
