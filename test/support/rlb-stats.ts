/**
 * What rlb-stats does with POSTs. It takes 100 a second, with a burst of as many. It stores a minute when a record of
 * another arrives, over whatever it had stored for that minute.
 */
export function rlbStats() {
  const bucket = { tokens: 100, at: 0 };
  const stored = new Map();
  let open = [];
  const minuteOf = ({ ts }) => ts.slice(0, 16);
  const receiver = {
    limited: 0,
    /** The status for a body that arrives at `now`, in ms. */
    insert(body, now) {
      bucket.tokens = Math.min(100, bucket.tokens + (now - bucket.at) / 10);
      bucket.at = now;
      if (bucket.tokens < 1) {
        receiver.limited++;
        return 429;
      }
      bucket.tokens--;
      const record = JSON.parse(body.split("\n")[0]);
      if (!(record.ts && record.dest && record.file_name && record.from_ip)) return 400;
      if (open.length > 0 && minuteOf(open[0]) !== minuteOf(record)) {
        stored.set(minuteOf(open[0]), open);
        open = [];
      }
      open.push(record);
      return 200;
    },
    /** The files of all the records that it would have, once the open minute is stored. */
    files() {
      const minutes = new Map([...stored, ...(open.length > 0 ? [[minuteOf(open[0]), open]] : [])]);
      return [...minutes.values()].flat().map((record) => record.file_name);
    },
  };
  return receiver;
}
