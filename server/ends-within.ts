/** Whether the task finishes in time. It goes on either way, but only a failure in time is passed on. */
export function endsWithin(task: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, milliseconds, false);
    task.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}
