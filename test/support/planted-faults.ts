// Loaded ahead of Waypost. SIGUSR2 sets off the fault that FAULT names: "reject" or "uncaught" outside any request, or
// "throw" at the next reading of the clock, which every mode does for a request.
import process from "node:process";

const now = performance.now.bind(performance);
const fail = () => {
  throw new Error("planted\nfault");
};

process.on("SIGUSR2", () => {
  const { FAULT } = process.env;
  if (FAULT === "reject") void Promise.resolve().then(fail);
  else if (FAULT === "uncaught") setTimeout(fail);
  else {
    performance.now = () => {
      // Deno's own `node:http` reads the clock too.
      if (globalThis.Deno && !new Error().stack.includes("/src/")) return now();
      performance.now = now;
      fail();
    };
    console.log("armed");
  }
});
