export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Whether the network between two machines can read a request to this URL. */
export function isCleartext(url: URL): boolean {
  return url.protocol === "http:" && !isLoopback(url);
}
