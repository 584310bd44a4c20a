import { resetNodes } from "./nodes";
import { resetOdds } from "./odds";
import { resetParts } from "./parts";
import { shapes } from "./shapes";
import { resetSlots } from "./slots";

/** One model serves all the compacted files of a module. */
export function resetGraphModel(contentBytes: u32): void {
  resetParts();
  resetNodes();
  shapes.clear();
  resetSlots(contentBytes);
  resetOdds();
}
