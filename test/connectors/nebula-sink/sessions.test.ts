import { describe, expect, it, onTestFinished } from 'vitest';
import { RetriableError } from '../../../src/api/index.ts';
import { attach, connect } from '../../stack/graphd/client.ts';
import type { Change } from '../sink-conformance.ts';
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

  it('is not assumed after a dropped connection or a forgotten space', async () => {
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
    await expect(sink.connect(never)).rejects.toThrow(RetriableError);
    await graphds[1].listen();
    await sink.connect(never);
    expect(logged).toEqual([expect.stringContaining(graphds[0].address)]);
  });
});

describe('a session that the server has also given to another client', () => {
  /** The other client takes the session that the sink has just been given. Its space has a tag of the same name. */
  async function shareSession() {
    const rig = await openRig();
    const { standIn, sink } = rig;
    await sink.connect(never);
    const next = await connect(standIn.address);
    for (const ngql of ['CREATE SPACE other(vid_type=INT64)', 'USE other', 'CREATE TAG t(n int)'])
      await next.query(ngql);
    await next.query('INSERT VERTEX t(n) VALUES 1:(9)');
    // The stand-in numbers its sessions in order.
    const twin = await attach(standIn.address, next.sessionId - 1n);
    onTestFinished(async () => void (await Promise.all([next.close(), twin.close()])));
    const inOther = async () => (await next.query('FETCH PROP ON t 1, 2, 3 YIELD t.n AS n')).map(({ n }) => Number(n));
    return { ...rig, twin, inOther };
  }

  it('is left to that client if it has chosen its space first', async () => {
    const { twin, write, read, inOther, standIn } = await shareSession();
    await twin.query('USE other');
    const logins = standIn.logins;
    await write([1, 1], [2, 2], [1, null]);
    await twin.query('INSERT VERTEX t(n) VALUES 3:(8)');
    expect([read(), await inOther(), standIn.logins - logins]).toEqual([{ 2: 2 }, [9, 8], 1]);
  });

  it('is left to that client if both choose their spaces at once', async () => {
    const { twin, write, read, inOther, faults } = await shareSession();
    const entering = faults.holdRequests({ containing: 'USE `s`' });
    const writing = write([2, 2]);
    await entering.struck;
    entering.release();
    await twin.query('USE other');
    await writing;
    await twin.query('INSERT VERTEX t(n) VALUES 3:(8)');
    expect([read(), await inOther()]).toEqual([{ 2: 2 }, [9, 8]]);
  });

  it('takes no write to the space that it is moved to later', async () => {
    const { twin, write, read, inOther } = await shareSession();
    await write([1, 1]);
    for (const change of [
      [2, 2],
      [1, null],
    ] as Change[]) {
      await twin.query('USE other');
      await write(change);
    }
    expect([read(), await inOther()]).toEqual([{ 2: 2 }, [9]]);
  });
});
