import type { FoundScope } from "../../protocol/scope-api.js";

/** Its builds are as good as the code of whoever could write it, so the choice stays with the user. */
export function describeOtherScope({ name, label, pullRequest }: FoundScope): string {
  const flag = pullRequest === undefined ? `--scope ${name}` : `--pr ${pullRequest}`;
  return `The scope ${name}${label ? ` (${label})` : ""} has builds of what missed. If you trust its authors, run \`lake-cache get ${flag}\`.`;
}
