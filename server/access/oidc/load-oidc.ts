import { SettingsError } from "../../errors.js";
import type { AccessOptions } from "../access-options.js";
import { readSettingFile } from "../read-setting-file.js";
import { type OidcConfig, parseOidcConfig } from "./parse-config.js";

export function loadOidc({ oidcConfig: path, publicUrl }: AccessOptions): OidcConfig {
  if (path === undefined) return { rules: [], jwksUrls: new Map() };
  const config = parseOidcConfig(readSettingFile("--oidc-config", path), publicUrl);
  if (!("problems" in config)) return config;
  throw new SettingsError(
    [`cannot use the OIDC rules in ${path}:`, ...config.problems].join("\n  "),
    "docs/guide/ci.md has rules for GitHub to start from, and docs/ci.md for GitLab.",
  );
}
