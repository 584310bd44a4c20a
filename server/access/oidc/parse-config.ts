import { parse, TomlError } from "smol-toml";
import { z } from "zod";
import { NAME_PATTERN, NAME_RULE } from "../../../protocol/names.js";
import { Name } from "../../../protocol/schemas.js";
import { isSafeToFetch } from "./issuer-keys.js";
import { PLACEHOLDER, type Rule } from "./rule.js";
import { ruleDangers } from "./rule-dangers.js";

export interface OidcConfig {
  rules: Rule[];
  /** By issuer, where its keys are not to be found by discovery. */
  jwksUrls: Map<string, string>;
}

const oneOrMore = <Item extends z.ZodType>(item: Item) =>
  z.preprocess(
    (value) => (value === undefined || Array.isArray(value) ? value : [value]),
    z.array(item).min(1, "must not be an empty list"),
  );

const Url = z.string().refine(isSafeToFetch, "must be an https:// URL (http:// is for localhost only)");

const ClaimPattern = z
  .union([z.string().min(1, "must not be empty"), z.int(), z.boolean()], "must be text, a number or a list of them")
  .transform(String);

const ScopeTemplate = z
  .string()
  .refine(
    (scope) => NAME_PATTERN.test(scope.replace(PLACEHOLDER, "x")),
    `must be a name (${NAME_RULE}), in which {claim} stands for a claim's value`,
  );

const RuleTable = z.strictObject({
  issuer: Url,
  jwks_url: Url.optional(),
  private_issuer: z.boolean().default(false),
  audience: oneOrMore(z.string().min(1)).optional(),
  claims: z.record(z.string(), oneOrMore(ClaimPattern)).default({}),
  caches: oneOrMore(Name),
  permission: z.enum(["read", "write"]),
  scope: ScopeTemplate.optional(),
  adopt: z.boolean().optional(),
});

const ConfigFile = z.strictObject({
  version: z.literal(1, "must be 1: a later format needs a later server").optional(),
  rule: z.array(RuleTable, "must be one or more tables, each headed [[rule]]").min(1),
});

/** Reads the file given to `--oidc-config`, or says everything that is wrong with it. */
export function parseOidcConfig(text: string, publicUrl: string | undefined): OidcConfig | { problems: string[] } {
  let toml: unknown;
  try {
    toml = parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    return { problems: [`line ${error.line}: ${error.message.split("\n")[0]}`] };
  }
  const file = ConfigFile.safeParse(toml, { error: (issue) => (issue.input === undefined ? "is missing" : undefined) });
  if (!file.success) return { problems: file.error.issues.map(describeIssue) };

  const config: OidcConfig = { rules: [], jwksUrls: new Map() };
  const problems = file.data.rule.flatMap((table, index) =>
    addRule(config, table, publicUrl).map((problem) => `rule ${index + 1}: ${problem}`),
  );
  return problems.length > 0 ? { problems } : config;
}

function addRule(config: OidcConfig, table: z.infer<typeof RuleTable>, publicUrl: string | undefined): string[] {
  const { issuer, claims, caches, permission, scope, adopt } = table;
  // Never the request's Host header: a token made for another server could then be replayed here.
  const audiences = table.audience ?? (publicUrl === undefined ? [] : [publicUrl, `${publicUrl}/`]);
  const rule = { issuer, audiences, claims, caches, permission, scope, adopt };
  config.rules.push(rule);

  const problems = ruleDangers(rule, table.private_issuer);
  if (audiences.length === 0) {
    problems.push("it has no audience. Set audience to this server's URL, or start the server with --public-url");
  }
  if (permission === "write" && scope === undefined) {
    problems.push('it does not say where to write. Set scope = "trusted", or a template such as "pr-{ref}"');
  }
  if (table.jwks_url !== undefined) {
    const earlier = config.jwksUrls.get(issuer) ?? table.jwks_url;
    if (earlier !== table.jwks_url) problems.push(`an earlier rule gives ${issuer} another jwks_url. Keep one`);
    config.jwksUrls.set(issuer, table.jwks_url);
  }
  return problems;
}

function describeIssue(issue: z.core.$ZodIssue): string {
  const [, index, ...inRule] = issue.path;
  const isInRule = typeof index === "number";
  const setting = (isInRule ? inRule : issue.path).filter((part) => typeof part === "string").join(".");
  const known = Object.keys(isInRule ? RuleTable.shape : ConfigFile.shape).join(", ");
  const message =
    issue.code === "unrecognized_keys"
      ? `unknown setting ${issue.keys.join(", ")}. The settings here are ${known}`
      : issue.message;
  return [isInRule ? `rule ${index + 1}` : "", setting, message].filter(Boolean).join(": ");
}
