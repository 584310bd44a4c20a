import { serveTasks } from "../../../support/pool.js";
import { type ReadTask, readBuild } from "./read-build.js";

serveTasks((tasks: ReadTask[]) => tasks.map(readBuild));
