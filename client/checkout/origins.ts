import type { Module } from "../lake/workspace.js";
import { type MemoPlace, openJsonMemo } from "../support/memo.js";
import type { Stamp } from "../support/stamp.js";

/** Where a restored module came from. */
interface Origin {
  scope: string;
  /** Whether a trusted key's signature was checked. */
  verified: boolean;
}

/** Lets `put` tell what was built here from what was downloaded. A record lapses when the `.olean` is rewritten. */
export interface Origins {
  find(module: Module, olean: Stamp | undefined): Origin | undefined;
  record(module: Module, olean: Stamp, origin: Origin): void;
  save(): void;
}

export function openOrigins(place: MemoPlace): Origins {
  const memo = openJsonMemo<[modifiedAt: number, scope: string, verified: boolean]>(place, "origins-2");
  const idOf = (module: Module) => `${module.package.name}/${module.name}`;
  return {
    find(module, olean) {
      const record = memo.get(idOf(module));
      return record && record[0] === olean?.[1] ? { scope: record[1], verified: record[2] } : undefined;
    },
    record: (module, olean, { scope, verified }) => memo.set(idOf(module), [olean[1], scope, verified]),
    save: memo.save,
  };
}
