import type { MemoPlace } from "../../../files/memo-file.js";
import { readStamp } from "../../../files/stamp.js";
import { openStatMemo } from "../../../files/stat-memo.js";
import type { Reason } from "../../model.js";
import { parseSummary, type Source } from "./source-summary.js";
import { createSummariser } from "./summariser.js";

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
