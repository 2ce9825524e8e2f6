// Checks what nodes received against what clients were told. Each write has a unique name.

/** Drops each arrival that repeats the one before it, which is all that at-least-once delivery allows. */
function withoutRepeats(arrivals) {
  return arrivals.filter((name, index) => name !== arrivals[index - 1]);
}

/**
 * `acknowledged` has one list per writer, each in the order sent; a writer sends its next only after an answer.
 * `histories` has one list per consumer, in the order received. Gives a line for each fault.
 */
export function findFaults({ acknowledged, histories, mostRepeats = Number.POSITIVE_INFINITY }) {
  const faults = [];
  const orders = histories.map(withoutRepeats);
  for (const [consumer, order] of orders.entries()) {
    const report = (fault) => faults.push(`consumer ${consumer}: ${fault}`);
    const places = new Map(order.map((name, index) => [name, index]));
    const repeats = histories[consumer].length - order.length;
    if (places.size < order.length) report("a write came again after a later one");
    if (repeats > mostRepeats) report(`${repeats} repeats, where at most ${mostRepeats} are allowed`);
    if (order.join() !== orders[0].join()) report("its order differs from the first consumer's");
    for (const names of acknowledged) {
      for (const [index, name] of names.entries()) {
        if (!places.has(name)) report(`${name} was acknowledged and never arrived`);
        else if (places.get(name) < places.get(names[index - 1])) report(`${name} overtook ${names[index - 1]}`);
      }
    }
  }
  return faults;
}

/** The method and path of a write follow from its name. */
export function requestOf(name) {
  const hash = Number(Bun.hash(name) % 1000n);
  return { method: ["POST", "POST", "POST", "PUT", "PATCH", "DELETE"][hash % 6], path: `/key-${hash % 17}` };
}

/** For one name in four, about 300 KB to 1.3 MB: too large to be kept in the database. */
export function largeBodyOf(name) {
  const hash = Number(Bun.hash(`size of ${name}`) % 1000n);
  return hash % 4 > 0 ? name : `${name} `.repeat((300_000 + hash * 1000) / (name.length + 1));
}

/** The name of the write that sent this body. One that is not whole gets another, so the write counts as lost. */
export function nameIn(body) {
  const [name] = body.split(" ", 1);
  return body === name || body === largeBodyOf(name) ? name : `damaged ${name}`;
}

/**
 * The same check for `width` deliveries in flight. `runs` has the arrivals from each process, which all but the last
 * ended with a kill. A kill may repeat `width` writes, and only a PUT, PATCH or DELETE has an order, within its path.
 */
export function findConcurrentFaults({ acknowledged, runs, width }) {
  const faults = [];
  const arrivals = runs.flat();
  const lastRun = new Map(runs.flatMap((names, run) => names.map((name) => [name, run])));
  for (const [run, names] of runs.entries()) {
    const repeated = names.filter((name) => lastRun.get(name) > run).length;
    if (repeated > width)
      faults.push(`kill ${run + 1} repeated ${repeated} writes, where at most ${width} are allowed`);
    if (new Set(names).size < names.length) faults.push(`run ${run + 1} repeated a write with no kill between`);
  }
  const isOrdered = (name) => requestOf(name).method !== "POST";
  const onPath = Map.groupBy(arrivals, (name) => requestOf(name).path);
  for (const names of onPath.values()) {
    const ordered = withoutRepeats(names).filter(isOrdered);
    if (new Set(ordered).size < ordered.length) faults.push("a write came again after a later one for its path");
  }
  for (const names of acknowledged) {
    for (const name of names) if (!lastRun.has(name)) faults.push(`${name} was acknowledged and never arrived`);
    const arrived = names.filter((name) => lastRun.has(name));
    for (const [path, sent] of Map.groupBy(arrived, (name) => requestOf(name).path)) {
      const order = onPath.get(path);
      const spans = sent.map((name) => ({ name, first: order.indexOf(name), last: order.lastIndexOf(name) }));
      for (const [index, { name, first }] of spans.entries()) {
        const passed = spans
          .slice(0, index)
          .find((earlier) => earlier.last > first && [name, earlier.name].some(isOrdered));
        if (passed) faults.push(`${name} overtook ${passed.name}`);
      }
    }
  }
  return faults;
}

/** Runs `count` writers until `stop`. `send(name)` resolves to whether the write was acknowledged, or throws. */
export function startWriters(count, send) {
  const acknowledged = Array.from({ length: count }, () => []);
  let stopping = false;
  const running = acknowledged.map(async (names, writer) => {
    for (let number = 0; !stopping && number < 1_000_000; number++) {
      const name = `${writer}-${number}`;
      if (await send(name).catch(() => false)) names.push(name);
      else await Bun.sleep(10);
    }
  });
  return {
    acknowledged,
    total: () => acknowledged.reduce((sum, names) => sum + names.length, 0),
    async stop() {
      stopping = true;
      await Promise.all(running);
    },
  };
}
