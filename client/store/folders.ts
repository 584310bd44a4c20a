// The local store's folders. The number is the version of what is inside.
export const ARCHIVES_FOLDER = "archives-1";
export const ENTRIES_FOLDER = "entries-2";
/** Each memo carries a version in its own name. */
export const MEMOS_FOLDER = "memos";
