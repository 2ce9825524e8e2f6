// Below the system's own range, so that no outgoing connection can take one.
const FIRST_PORT = 11_000;
const PORTS = 20_000;

/** A test may keep a port closed for a while, so files that run side by side share none. */
export function portsOfWorker(worker, workers) {
  const count = Math.floor(PORTS / workers);
  return { first: FIRST_PORT + worker * count, count };
}

/** The ports that this process may use. */
export const OWN_PORTS = process.env.TEST_PORTS ? JSON.parse(process.env.TEST_PORTS) : portsOfWorker(0, 1);
