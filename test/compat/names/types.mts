// The package's released types, as a program that uses them would rely on them. It must go on compiling.
import type * as offered from "lake-cache";

interface RunOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  url?: string;
  name?: string;
  scope?: string;
  token?: string;
  home?: string;
  signingKey?: string;
  trustedKeys?: string[];
  mathlib?: boolean;
  lakeArgs?: string[];
  native?: "needed" | "all" | "no-executables" | "none";
  targets?: string[];
  packages?: string[];
  needed?: boolean;
  signal?: AbortSignal;
  onWarning?(message: string): void;
  onNote?(message: string): void;
  onProgress?(progress: Progress): void;
}
type GetOptions = RunOptions & { strict?: boolean; offline?: boolean };
type PutOptions = RunOptions & { assumeBuilt?: boolean; deps?: boolean };

type Progress = Record<"done" | "total" | "bytes", number> & { phase: "checking" | "restoring" | "uploading" };
type Skipped = Record<"package" | "module" | "code" | "reason", string>;
type MissedModule = Skipped & { cause: string; seconds?: number };
type MissedTarget = Record<"package" | "target" | "code" | "reason", string>;
type Figures = Record<"needed" | "unneeded" | "restored" | "upToDate" | "unconfirmed", number>;

interface GetResult extends Figures {
  hits: number;
  missed: MissedModule[];
  targets: Figures & { missed: MissedTarget[] };
  bytes: number;
  savedSeconds?: number;
  untimed?: number;
  modules: Record<"restored" | "upToDate" | "unconfirmed", string[]>;
  leftPackages: Record<"package" | "code" | "reason", string>[];
  failure?: { code: string; message: string };
  mathlib?: { wanted: number; notRun?: string; supplied?: number; throughMirror?: boolean; failure?: string };
}

interface PutResult {
  uploaded: number;
  present: number;
  skipped: (Skipped & { unneeded?: true })[];
  targets: { uploaded: number; present: number; skipped: MissedTarget[] };
  leftToMathlib?: number;
  bytes: number;
  scope: string;
}

interface KeysResult {
  modules: Record<"package" | "module" | "key", string>[];
  skipped: Skipped[];
}

/** Every field counts here, since an optional one that is gone would otherwise still fit. */
type Whole<Value> = Value extends (...args: never[]) => unknown
  ? Value
  : { [Name in keyof Value]-?: Whole<NonNullable<Value[Name]>> };
type Fits<Given extends Wanted, Wanted> = Given;
type HasFields<Now, Names extends keyof Now> = Names;

export type Checks = [
  HasFields<offered.RunOptions, keyof RunOptions>,
  HasFields<offered.GetOptions, keyof GetOptions>,
  HasFields<offered.PutOptions, keyof PutOptions>,
  Fits<Whole<offered.GetResult>, Whole<GetResult>>,
  Fits<Whole<offered.PutResult>, Whole<PutResult>>,
  Fits<offered.MissedModule, MissedModule>,
  Fits<offered.KeysResult, KeysResult>,
  Fits<offered.Progress, Progress>,
  Fits<offered.LakeCacheError, Error & { code: string; hint: string | undefined; blame: "usage" | "server" | "local" }>,
  Fits<typeof offered.get, (options?: GetOptions) => Promise<GetResult>>,
  Fits<typeof offered.put, (options?: PutOptions) => Promise<PutResult>>,
  Fits<typeof offered.computeKeys, (options?: RunOptions) => Promise<KeysResult>>,
];
