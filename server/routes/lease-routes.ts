import type { Response } from "express";
import { type LeaseReply, LeaseRequest, type WatchReply, WatchRequest } from "../../protocol/lease-api.js";
import type { RouteGroup } from "../context.js";
import { readJson } from "../http/read-json.js";
import { route } from "../http/route.js";
import { LEASE_TERMS, type LeaseStep, type StepResult } from "../leases/lease-store.js";
import { repeatStep } from "../leases/repeat-step.js";

const NO_CHANGES = { holding: [], finished: [], releasing: [], wanted: [], limit: 0 } satisfies LeaseStep;

export const leaseRoutes: RouteGroup = ({ core, access, options, stopping }) => {
  const leaseMs = options.leaseTime ? Math.ceil(options.leaseTime * 1000) : LEASE_TERMS.leaseMs;
  const terms = { ...LEASE_TERMS, leaseMs };
  const wait = (response: Response, waitMs: number, isOver: (result: StepResult) => boolean) => ({
    terms,
    waitMs,
    isOver,
    signals: [hangUpOf(response), stopping],
  });

  return [
    route({
      method: "post",
      path: "/v1/caches/:cache/leases",
      guard: access.writer,
      async handle(request, response, { cache, scope }) {
        const { waitMs, ...asked } = await readJson(request, LeaseRequest);
        const where = { cache, scope };
        const step = { ...asked, wanted: [...new Set(asked.wanted)], releasing: [] };
        const isOver = ({ granted, finished }: StepResult) => step.leaving || granted.length + finished.length > 0;
        const result = await repeatStep(core.leases, where, step, wait(response, waitMs, isOver));
        const { granted, taken, finished, jobs, builtTwice } = result;
        if (builtTwice > 0) core.events.emit("builtTwice", { cache, scope, keys: builtTwice });
        if (response.destroyed && granted.length > 0) {
          await core.leases.step(where, { ...NO_CHANGES, job: step.job, releasing: granted, isResumed: true }, terms);
        }
        response.json({ granted, taken, finished, jobs, leaseMs } satisfies LeaseReply);
      },
    }),

    route({
      method: "post",
      path: "/v1/caches/:cache/leases/watch",
      guard: access.reader,
      async handle(request, response, { cache, scope }) {
        const { keys, waitMs } = await readJson(request, WatchRequest);
        const step = { ...NO_CHANGES, wanted: [...new Set(keys)] };
        const isOver = ({ taken, finished }: StepResult) => taken.length === 0 || finished.length > 0;
        const result = await repeatStep(core.leases, { cache, scope }, step, wait(response, waitMs, isOver));
        const { taken, finished, jobs } = result;
        response.json({ taken, finished, jobs } satisfies WatchReply);
      },
    }),
  ];
};

function hangUpOf(response: Response): AbortSignal {
  const controller = new AbortController();
  if (response.destroyed) controller.abort();
  response.once("close", () => controller.abort());
  return controller.signal;
}
