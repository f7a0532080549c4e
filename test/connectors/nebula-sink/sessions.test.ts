import { describe, expect, it } from 'vitest';
import { FatalError, PassingError } from '../../../src/api/index.ts';
import { attach, connect } from '../../stack/graphd/client.ts';
import { eventually, never, numbered, openRig } from './rig.ts';

describe('sessions', () => {
  it('are one for each address, however many streams write, and all are signed out', async () => {
    const { standIn, sink, stream } = await openRig({ addresses: 2 });
    await Promise.all(numbered(40).map((row) => stream().write(row)));
    expect([standIn.logins, standIn.openSessions]).toEqual([2, 2]);
    await sink.close();
    await eventually(() => expect(standIn.openSessions).toBe(0));
  });

  it('are signed out through another address when their own is down', async () => {
    const { standIn, graphds, sink } = await openRig({ addresses: 2 });
    await sink.connect(never);
    await graphds[0].stopListening();
    await sink.close();
    await eventually(() => expect(standIn.openSessions).toBe(0));
  });

  it('are signed out while a write or a login is in flight', async () => {
    const writing = await openRig();
    const held = writing.faults.holdWrites();
    void writing.write([1, 1]).catch(() => undefined);
    await held.struck;
    writing.lease.abandon();
    await writing.sink.close();
    await eventually(() => expect(writing.standIn.openSessions).toBe(0));

    const signingIn = await openRig();
    signingIn.faults.latencyMs = 50;
    await Promise.all([signingIn.sink.connect(never), signingIn.sink.close()]);
    await eventually(() => expect([signingIn.standIn.logins, signingIn.standIn.openSessions]).toEqual([1, 0]));
  });
});

describe('a lost session', () => {
  it('is replaced by one login, however many streams find it gone', async () => {
    const { standIn, stream, write, read } = await openRig();
    await write([0, 0]);
    standIn.expireSessions();
    await Promise.all(numbered(16).map((row) => stream().write(row)));
    expect([standIn.logins, Object.keys(read()).length]).toEqual([2, 16]);
  });

  it('is not what a cut connection or a forgotten space is taken for', async () => {
    const { standIn, faults, write, read } = await openRig();
    faults.cutWrites('before');
    faults.failWrites({ code: -1009, message: 'SemanticError: Space was not chosen.' });
    const uses = faults.failRequests('metad-down', { containing: 'USE', after: 1 });
    await write([1, 1]);
    expect([standIn.logins, uses.hits, read()]).toEqual([1, 1, { 1: 1 }]);
  });

  it.each(['too-many-sessions', 'login-metad-down', { code: -1001, message: 'Meta Service not ready' }] as const)(
    'is waited for while logins fail with %o',
    async (fault) => {
      const { standIn, faults, write, read } = await openRig();
      await write([1, 1]);
      standIn.expireSessions();
      const refusals = faults.failLogins(fault, { times: 3 });
      await write([1, 2]);
      expect([refusals.hits, read()]).toEqual([3, { 1: 2 }]);
    },
  );

  it('stops the task if the password has changed, which is tried only once', async () => {
    const { standIn, faults, write } = await openRig();
    await write([1, 1]);
    standIn.expireSessions();
    const refusals = faults.failLogins('wrong-password', { times: Infinity });
    await expect(write([1, 2])).rejects.toThrow(/refused the login of user "root".*Check nebula.user and nebula.pswd/);
    expect(refusals.hits).toBe(1);
  });
});

describe('connecting', () => {
  it('needs one address that is up, and does not wait for one', async () => {
    const { graphds, sink, logged } = await openRig({ addresses: 2 });
    await Promise.all(graphds.map((graphd) => graphd.stopListening()));
    await expect(sink.connect(never)).rejects.toThrow(PassingError);
    await graphds[1].listen();
    await sink.connect(never);
    expect(logged).toEqual([expect.stringContaining(graphds[0].address)]);
  });
});

describe('a session that the server has also given to another client', () => {
  it.each(['t(n int)', 'u(n int)'])('stops the task once that client moves it to a space with tag %s', async (tag) => {
    const { standIn, write } = await openRig();
    await write([1, 1]);
    const next = await connect(standIn.address);
    // The stand-in numbers its sessions in order.
    const twin = await attach(standIn.address, next.sessionId - 1n);
    for (const ngql of ['CREATE SPACE other(vid_type=INT64)', 'USE other', `CREATE TAG ${tag}`]) await twin.query(ngql);
    const writing = write([2, 2]);
    await expect(writing).rejects.toThrow(FatalError);
    await expect(writing).rejects.toThrow(/in space other, .* run the job again/);
    await Promise.all([next.close(), twin.close()]);
  });
});
