// The image's health check: `node health.js [PATH [PID]]`. It asks the worker that is the container's first process.
// Any other command has no API, and counts as healthy for as long as it runs.
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';

const TIMEOUT_MILLISECONDS = 8000;
const LOOPBACK_OF = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const [path = '/health/live', pid = '1'] = process.argv.slice(2);
const words = fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
if (!words.includes('worker')) process.exit(0);

/** As for the worker, `--set` holds over the variable. */
function setting(key, variable) {
  const given = words.map((word) => word.replace(/^--set=/, '')).findLast((word) => word.startsWith(`${key}=`));
  return given?.slice(key.length + 1).replaceAll('"', '') || process.env[variable];
}

function end(status, message) {
  console.log(message);
  process.exit(status);
}

const address = setting('api.listen', 'CONNECT_API_LISTEN') || '127.0.0.1:8083';
const [, host, port] =
  /^\[?(.*?)\]?:(\d+)$/.exec(address) ?? end(1, `api.listen is ${address}, which is not host:port.`);
const client = setting('api.tls.certFile', 'CONNECT_API_TLS_CERT_FILE') ? https : http;

setTimeout(() => end(1, `The worker at ${address} did not answer ${path} in time.`), TIMEOUT_MILLISECONDS);
client
  // The certificate names the service, not this address. Nothing secret is sent.
  .get({ host: LOOPBACK_OF[host] ?? host, port, path, rejectUnauthorized: false }, ({ statusCode }) =>
    end(statusCode === 200 ? 0 : 1, `${path} answered ${statusCode}.`),
  )
  .on('error', (error) => end(1, `The worker at ${address} cannot be reached (${error.message}).`));
