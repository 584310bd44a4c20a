import { byId, html, muted, say, show } from "./elements.js";
import { visibilityOf } from "./figures.js";

/**
 * Shows the commands that install the client and point a project at `cache`. They decide where a project's builds go,
 * so `cache` is the one that the viewer chose, and never a guess. They never hold the viewer's token.
 */
export function showSetUp(status, cache) {
  const caches = status?.caches ?? [];
  const options = caches.map((each) => html("option", { value: each.name }, `${each.name} (${visibilityOf(each)})`));
  show("set-up-cache", [html("option", { value: "" }, "Choose a cache"), ...options]);
  byId("set-up-cache").value = cache?.name ?? "";
  byId("set-up-cache").hidden = caches.length === 0;
  const warning = "is public: anybody who can reach this server can download what is uploaded to it, without a token.";
  say("set-up-public", cache?.public ? `${cache.name} ${warning}` : "");

  const url = status?.publicUrl ?? new URL(".", location).href.replace(/\/$/, "");
  const steps = [installStep(url), ...(cache === undefined ? [] : projectSteps(url, cache, status.viewer))];
  show("set-up", steps.map(stepItem));
  const choose = status?.viewer ? "Choose the project's cache" : "Sign in, or choose a public cache,";
  say("set-up-next", cache === undefined ? `${caches.length > 0 ? choose : "Sign in"} to see the other steps.` : "");
}

function installStep(url) {
  return /Windows/.test(navigator.userAgent)
    ? ["Install the client, in PowerShell", `irm ${shellWord(`${url}/install.ps1`)} | iex`]
    : ["Install the client", `curl -fsSL ${shellWord(`${url}/install.sh`)} | sh`];
}

function projectSteps(url, cache, viewer) {
  const cannotUpload = viewer !== undefined && !["write", "admin"].includes(cache.permission);
  // Even `default` is named, or `init` would keep another cache that the project names already.
  const place = `${shellWord(url)} --name ${cache.name}`;
  return [
    [cache.public ? "Save your token, if you will upload" : "Save your token", `lake-cache login ${place}`],
    ["In the project's folder, once for each clone", `lake-cache init ${place} --hooks`],
    [
      cannotUpload
        ? "Download what exists, and build the rest. Your token cannot upload to this cache"
        : "Download what exists, build the rest, and upload it",
      "lake-cache build",
    ],
  ];
}

function stepItem([purpose, command], index) {
  const code = html("code", {}, command);
  return html("li", {}, muted(purpose, "whole-row"), code, copyButton(`copy:${index}`, code));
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
