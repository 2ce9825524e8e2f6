// Checks what nodes received against what clients were told. Each write has a unique name.

/** Drops each arrival that repeats the one before it, which is all that at-least-once delivery allows. */
export function withoutRepeats(arrivals) {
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
