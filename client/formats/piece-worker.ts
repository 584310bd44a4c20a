import { serveTasks } from "../support/pool.js";
import { codePiece, type PieceTask } from "./file-archive.js";

serveTasks<PieceTask, Uint8Array>(codePiece);
