// Requests that are made only once.

/** `fetch(key)` is called once for each object, and again only if it failed. */
export function oncePer(fetch) {
  const requests = new WeakMap();
  return (key) => {
    if (!requests.has(key)) {
      const request = fetch(key);
      requests.set(key, request);
      request.catch(() => requests.delete(key));
    }
    return requests.get(key);
  };
}
