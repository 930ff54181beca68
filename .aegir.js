/** @type {import('aegir').PartialOptions} */
export default {
  build: {
    // the package needs UDP sockets, so there is no browser bundle
    bundle: false
  },
  test: {
    target: ['node'],
    build: false,

    // the source has only erasable types, and aegir's flags for more would make every child process print a warning
    before: () => ({ env: { NODE_OPTIONS: '' } })
  },
  lint: {
    files: [
      '*.js',
      '{src,test,scripts,examples,bench}/**/*.{js,ts}',
      '!**/node_modules/**',
      '!**/dist/**'
    ]
  }
}
