// libp2p 3 runs on Node 20 but for this one function
if (typeof Promise.withResolvers !== 'function') {
  Object.defineProperty(Promise, 'withResolvers', {
    configurable: true,
    writable: true,
    value: function withResolvers<T> (): PromiseWithResolvers<T> {
      const result = {} as PromiseWithResolvers<T>

      result.promise = new Promise<T>((resolve, reject) => {
        result.resolve = resolve
        result.reject = reject
      })

      return result
    }
  })
}

export {}
