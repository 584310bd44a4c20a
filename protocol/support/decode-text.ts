const UTF8 = new TextDecoder("utf-8", { fatal: true });

/** Drops a byte-order mark. Throws if the bytes are not UTF-8, since a misread path or name would go unnoticed. */
export const decodeText = (bytes: Uint8Array): string => UTF8.decode(bytes);
