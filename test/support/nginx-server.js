import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startDaemon, waitUntil } from "./daemon.js";
import { freePort } from "./free-port.js";
import { scratchDir } from "./scratch.js";

/**
 * Runs nginx on loopback, tuned as for static files. `site` is the inside of its `server` block, and `upstreams` what
 * stands before that block. With a `certificate`, it speaks TLS.
 * Returns `{ url, stop() }`.
 */
export async function runNginx(site, { upstreams = "", certificate } = {}) {
  const dir = scratchDir();
  const port = await freePort();
  const temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path "${dir}";`);
  const tls = certificate && `ssl; ssl_certificate "${certificate.cert}"; ssl_certificate_key "${certificate.key}"`;
  writeFileSync(
    join(dir, "nginx.conf"),
    `${process.getuid() === 0 ? "user root;" : ""}
    daemon off; worker_processes auto; pid "${dir}/pid"; error_log stderr;
    events { worker_connections 1024; }
    http {
      access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000; ${temporaries.join(" ")}
      ${upstreams}
      server { listen 127.0.0.1:${port} ${tls ?? ""}; ${site} }
    }`,
  );
  const daemon = startDaemon(["nginx", "-e", "stderr", "-c", join(dir, "nginx.conf")]);
  // A port for TLS answers plain HTTP too, with a 400.
  await waitUntil("nginx answers", () => fetch(`http://127.0.0.1:${port}`), daemon);
  return { url: `${tls ? "https" : "http"}://127.0.0.1:${port}`, stop: () => daemon.stop("SIGTERM") };
}
