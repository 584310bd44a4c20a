import { availableParallelism } from "node:os";
import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from "node:worker_threads";
import { inChunks } from "../../../protocol/support/in-chunks.js";
import { type MemoPlace, openStatMemo } from "../../support/memo.js";
import { startHelper } from "../../support/pool.js";
import { readStamp } from "../../support/stamp.js";
import type { Reason } from "../workspace.js";
import { parseSummary, type Source, type Summarised, summariseFile } from "./source-summary.js";

export interface SourceReader {
  /** Says that one more source will probably be read. */
  expectOne(): void;
  /** Calls `receive` once for each path, in any order. Other threads may read on meanwhile. */
  read(paths: string[], receive: (index: number, result: Source | Reason) => void): void;
  /** Saves the memo, and ends any threads. */
  close(): void;
}

export function openSourceReader(place: MemoPlace): SourceReader {
  const memo = openStatMemo(place, "sources-2");
  const summariser = createSummariser();
  let expected = -memo.size;

  function recall(path: string): string | undefined {
    try {
      const stamp = memo.mentions(path) ? readStamp(path) : undefined;
      return stamp && memo.get(path, stamp);
    } catch {
      // Reading it afresh reports the error.
      return undefined;
    }
  }

  return {
    expectOne: () => summariser.expect(++expected),
    read(paths, receive) {
      const unread: number[] = [];
      paths.forEach((path, index) => {
        const summary = recall(path);
        if (summary === undefined) unread.push(index);
        else receive(index, parseSummary(summary));
      });
      const unreadPaths = unread.map((index) => paths[index] as string);
      summariser.summarise(unreadPaths, (at, result) => {
        if ("summary" in result) memo.set(unreadPaths[at] as string, result.stamp, result.summary);
        receive(unread[at] as number, "summary" in result ? parseSummary(result.summary) : result);
      });
    },
    close() {
      expected = Number.NEGATIVE_INFINITY;
      summariser.stop();
      memo.save();
    },
  };
}

/** Batches of paths, each with its place among them all, in the order to read them. */
export type HelperTask = [place: number, paths: string[]][];

/** A place, and what was read there, as JSON: it parses faster than a message of many objects. */
export type HelperReply = [place: number, results: string];

interface Summariser {
  /** Starts threads for about this many files, so that they are ready when the files are known. */
  expect(count: number): void;
  /** Calls `receive` once for each path, in any order. */
  summarise(paths: string[], receive: (index: number, result: Summarised) => void): void;
  /** Ends the threads. More are started if they are needed again. */
  stop(): void;
}

const FILES_PER_BATCH = 64;
/** With fewer, the work is over before another thread has started. */
const FILES_PER_HELPER = 1200;
/** More would only wait for this thread to take in their results. */
const MAX_HELPERS = 3;

/**
 * This thread reads from the front, and helpers from the back until they meet. It never waits for one, so a helper that
 * is slow to start, or fails, costs nothing.
 */
export function createSummariser(): Summariser {
  const helpers: { worker: Worker | undefined; port: MessagePort }[] = [];
  const mostHelpers = Math.min(availableParallelism() - 1, MAX_HELPERS);

  function expect(count: number): void {
    while (helpers.length < mostHelpers && count >= (helpers.length + 1) * FILES_PER_HELPER)
      helpers.push(startReader());
  }

  function stop(): void {
    for (const { worker, port } of helpers.splice(0)) {
      port.close();
      void worker?.terminate();
    }
  }

  function summarise(paths: string[], receive: (index: number, result: Summarised) => void): void {
    expect(paths.length);
    const batches = [...inChunks(paths, FILES_PER_BATCH)];
    const fromBack: HelperTask = [...batches.entries()].reverse();
    for (const [helper, { port }] of helpers.entries()) {
      port.postMessage(fromBack.filter((_, turn) => turn % helpers.length === helper));
    }
    const isDone = new Uint8Array(batches.length);
    function finish(place: number, results: Summarised[]): void {
      isDone[place] = 1;
      for (let at = 0; at < results.length; at++) receive(place * FILES_PER_BATCH + at, results[at] as Summarised);
    }
    for (const [place, batch] of batches.entries()) {
      // Taken in as they come, so that the helpers still have work while this thread does that.
      for (const { port } of helpers) {
        for (const [helped, json] of repliesOn(port)) if (!isDone[helped]) finish(helped, JSON.parse(json));
      }
      if (!isDone[place]) finish(place, batch.map(summariseFile));
    }
    // Or a late reply could pass for one to the next task.
    stop();
  }

  return { expect, summarise, stop };
}

function startReader() {
  const { port1: port, port2: workerData } = new MessageChannel();
  const script = new URL("./summarise-worker.cjs", import.meta.url);
  return { worker: startHelper(script, { workerData, transferList: [workerData] }), port };
}

function* repliesOn(port: MessagePort): Generator<HelperReply> {
  for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) yield next.message;
}
