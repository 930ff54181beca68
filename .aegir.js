/** @type {import('aegir').PartialOptions} */
export default {
  build: {
    // applications make their own browser bundles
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
      'native/*.js',
      '{src,test,scripts,examples,bench}/**/*.{js,ts}',
      '!**/node_modules/**',
      '!**/dist/**'
    ]
  }
}
