import { html, muted } from "./elements.js";

/** The commands that install the client and point a project at this cache. They never hold the viewer's token. */
export function setUpItems(url, cache, viewer) {
  const cannotUpload = viewer !== undefined && !["write", "admin"].includes(cache?.permission);
  const steps = [
    /Windows/.test(navigator.userAgent)
      ? ["Install the client, in PowerShell", `irm ${shellWord(`${url}/install.ps1`)} | iex`]
      : ["Install the client", `curl -fsSL ${shellWord(`${url}/install.sh`)} | sh`],
    ["In the project's folder, once", `lake-cache init ${shellWord(url)}${nameFlag(cache)}`],
    [cache?.public ? "Save your token, if you will upload" : "Save your token", "lake-cache login"],
    [
      cannotUpload
        ? "Download what exists, and build the rest. Your token cannot upload to this cache"
        : "Download what exists, build the rest, and upload it",
      "lake-cache build",
    ],
  ];
  return steps.map(([purpose, command], index) => {
    const code = html("code", {}, command);
    return html("li", {}, muted(purpose, "whole-row"), code, copyButton(`copy:${index}`, code));
  });
}

/** What a command needs in order to work on this cache, with a space before it. */
export function nameFlag(cache) {
  return cache === undefined || cache.name === "default" ? "" : ` --name ${cache.name}`;
}

export function copyButton(id, code) {
  const button = html("button", { id, type: "button", "aria-label": `Copy ${code.textContent}` }, "Copy");
  button.addEventListener("click", () => copy(code, button));
  return button;
}

function shellWord(text) {
  return /^[\w:/.-]+$/.test(text) ? text : `'${text.replaceAll("'", "%27")}'`;
}

async function copy(code, button) {
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    // Browsers offer the clipboard only to pages on HTTPS or localhost.
    getSelection().selectAllChildren(code);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
  setTimeout(() => button.replaceChildren("Copy"), 2000);
}
