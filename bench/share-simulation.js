// The client's own schedule for many jobs, on a simulated clock, with leases in a table.
import { createSchedule } from "#client/share/schedule.js";

/** Milliseconds until the last job has everything. A finished module takes `transferMs` to reach the others. */
export function simulate(tasks, { jobs: count, threads, startUpMs, transferMs }) {
  const [leases, built, events] = [new Set(), new Set(), []];
  let now = 0;
  const after = (ms, act) =>
    events.splice(events.findLastIndex(({ at }) => at <= now + ms) + 1, 0, { at: now + ms, act });
  const jobs = Array.from({ length: count }, () => ({ schedule: createSchedule(tasks, { threads, startUpMs }) }));

  function compile(job, batch) {
    const queue = [...batch.tasks];
    function next() {
      const task = queue.shift();
      if (task === undefined) return;
      after(task.costMs, () => {
        job.schedule.finish(task);
        if (batch.tasks.size === 0) job.schedule.end(batch);
        after(transferMs, () => {
          built.add(task);
          for (const other of jobs) if (other.schedule.freeThreads() > 0) claim(other);
        });
        next();
        claim(job);
      });
    }
    after(startUpMs, () => Array.from({ length: batch.threads }, next));
  }

  function claim(job) {
    for (;;) {
      const { wanted, limit } = job.schedule.plan(count, leases);
      const arrived = wanted.filter((task) => built.has(task));
      arrived.forEach(job.schedule.finish);
      const granted = wanted.filter((task) => !leases.has(task)).slice(0, limit);
      for (const task of granted) leases.add(task);
      if (granted.length > 0) compile(job, job.schedule.start(granted));
      if (arrived.length + granted.length === 0) return;
    }
  }

  jobs.forEach(claim);
  for (let event = events.shift(); event !== undefined; event = events.shift()) {
    now = event.at;
    event.act();
  }
  if (!jobs.every(({ schedule }) => schedule.isOver())) throw new Error("A simulated job did not finish.");
  return now;
}

/** One Lake that starts once, takes the longest path first and never waits for a transfer. */
export const simulateOneJob = (tasks, { threads, startUpMs }) =>
  startUpMs + simulate(tasks, { jobs: 1, threads, startUpMs: 1e-6, transferMs: 0 });
