/**
 * Runs `task` one at a time. Calls that come during a run make one more run.
 * @param {() => Promise<void>} task
 */
function singly(task) {
  let isRunning = false;
  let isWanted = false;
  return {
    isRunning: () => isRunning,
    async run() {
      isWanted = true;
      if (isRunning) return;
      isRunning = true;
      try {
        while (isWanted) {
          isWanted = false;
          await task();
        }
      } finally {
        isRunning = false;
      }
    },
  };
}

/**
 * Runs `task` now, and again `ms` after each run that resolves to true, but not while the tab is hidden. Returns the
 * function that runs it at once.
 * @param {number} ms
 * @param {() => Promise<boolean>} task
 */
export function poll(ms, task) {
  let timer = 0;
  let goesOn = true;
  const runner = singly(async () => {
    clearTimeout(timer);
    goesOn = await task();
    if (goesOn) timer = setTimeout(resume, ms);
  });
  function resume() {
    if (goesOn && !document.hidden && !runner.isRunning()) void runner.run();
  }
  document.addEventListener("visibilitychange", resume);
  void runner.run();
  return runner.run;
}

/**
 * For what is read less often than the overview, and only while that is being read.
 * @param {number} ms
 * @param {() => Promise<void>} task
 */
export function atMostEvery(ms, task) {
  let due = 0;
  const runner = singly(async () => {
    await task();
    due = performance.now() + ms;
  });
  return {
    now: runner.run,
    ifDue() {
      if (!runner.isRunning() && performance.now() >= due) void runner.run();
    },
  };
}
