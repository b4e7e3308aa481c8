// What libp2p needs and Node 20 lacks. Import this before libp2p.

function withResolvers<T>(): PromiseWithResolvers<T> {
  const resolvers = {} as PromiseWithResolvers<T>;
  resolvers.promise = new Promise<T>((resolve, reject) =>
    Object.assign(resolvers, { resolve, reject }),
  );
  return resolvers;
}

if (!Object.hasOwn(Promise, "withResolvers")) Object.assign(Promise, { withResolvers });
