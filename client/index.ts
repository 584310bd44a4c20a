export { get } from "./commands/get.js";
export type { GetOptions } from "./commands/get-pass.js";
export type { GetResult, MissedModule } from "./commands/get-result.js";
export { computeKeys, type KeysResult } from "./commands/keys.js";
export { type PutOptions, type PutResult, put } from "./commands/put.js";
export type { Progress, RunOptions } from "./settings/run-options.js";
export { LakeCacheError } from "./support/errors.js";
