// One store answers at once and another over the network. Code that is written with these serves
// both, and makes a promise only where it has to wait.

export type Maybe<T> = T | Promise<T>;

export function andThen<T, U>(value: Maybe<T>, next: (value: T) => Maybe<U>): Maybe<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** The body of an async function, with `yield* wait(x)` in place of `await x`. */
export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

export function* wait<T>(value: Maybe<T>): Steps<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

export function run<T>(steps: Steps<T>): Maybe<T> {
  const first = steps.next();
  return first.done ? first.value : finish(steps, first);
}

async function finish<T>(steps: Steps<T>, step: IteratorResult<Promise<unknown>, T>): Promise<T> {
  while (!step.done) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(value);
  }
  return step.value;
}
