import { serveTasks } from "../support/pool.js";
import { type BuildPlace, readBuild } from "./read-build.js";

serveTasks((places: BuildPlace[]) => places.map(readBuild));
