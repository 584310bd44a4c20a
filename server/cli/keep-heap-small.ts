// Imported before all else: loading the dependencies would grow the young generation, which costs 25 MB and buys no speed.
import { setFlagsFromString } from "node:v8";

setFlagsFromString("--semi-space-growth-factor=1");
