import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scratchDir } from "./scratch.js";

/** A self-signed certificate for 127.0.0.1. `cert` and `key` are its files, and `ca` what a client must trust. */
export function writeCertificate(dir = scratchDir()) {
  const [cert, key] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test".split(" ");
  const files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key];
  execFileSync("openssl", [...request, ...files], { stdio: "ignore" });
  return { dir, cert, key, ca: readFileSync(cert) };
}
