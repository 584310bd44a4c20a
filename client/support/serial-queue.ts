/** Returns a function that runs jobs one after another, whether or not the earlier ones fail. */
export function createSerialQueue() {
  let last: Promise<unknown> = Promise.resolve();
  return <Value>(job: () => Promise<Value>): Promise<Value> => {
    const result = last.then(job);
    last = result.catch(() => {});
    return result;
  };
}
