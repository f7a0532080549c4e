// Controls a real NebulaGraph at NEBULA_ADDRESS that nothing else is using, through two shell commands. Each is given
// the name of a daemon (storaged, graphd or metad) as its last argument:
//   NEBULA_KILL_COMMAND   sends it SIGKILL
//   NEBULA_START_COMMAND  starts it again
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const { NEBULA_KILL_COMMAND, NEBULA_START_COMMAND, NEBULA_STAND_IN } = process.env;

export const canKillDaemons = Boolean(NEBULA_KILL_COMMAND && NEBULA_START_COMMAND && !NEBULA_STAND_IN);

const control = (command: string | undefined) => (daemon: string) =>
  promisify(execFile)('/bin/sh', ['-c', `${command} ${daemon}`]);

export const killDaemon = control(NEBULA_KILL_COMMAND);
export const startDaemon = control(NEBULA_START_COMMAND);
