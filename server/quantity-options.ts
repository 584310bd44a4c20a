import { InvalidArgumentError, Option } from "commander";
import { DURATION_RULE, parseDuration, parseSize, SIZE_RULE } from "../protocol/quantities.js";

export function sizeOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text) => parseSize(text) ?? refuse(`Give ${SIZE_RULE}.`));
}

/** In seconds. */
export function durationOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text) => parseDuration(text) ?? refuse(`Give ${DURATION_RULE}.`));
}

export function portOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text) =>
    /^\d+$/.test(text) && Number(text) <= 65535 ? Number(text) : refuse("Give a number from 0 to 65535."),
  );
}

/** Commander prints the flag and its value, and then the way out. */
export function refuse(wayOut: string): never {
  throw new InvalidArgumentError(wayOut);
}
