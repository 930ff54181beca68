/** @type {import('aegir').PartialOptions} */
export default {
  build: {
    // the package needs UDP sockets, so there is no browser bundle
    bundle: false
  },
  test: {
    target: ['node'],
    build: false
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
