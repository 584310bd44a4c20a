// Text for the user to paste: for PowerShell on Windows, and for a POSIX shell elsewhere.
const isWindows = process.platform === "win32";

export function shellWord(text: string): string {
  return isWindows ? powerShellWord(text) : posixWord(text);
}

export function posixWord(text: string): string {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** PowerShell takes typographic quotes for quotes too. */
export function powerShellWord(text: string): string {
  return `'${text.replace(/['\u2018-\u201b]/g, "$&$&")}'`;
}

export function shellAssignment(name: string, value: string): string {
  return (isWindows ? `$env:${name} = ` : `export ${name}=`) + shellWord(value);
}
