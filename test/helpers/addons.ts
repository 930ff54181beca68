import { loadAddon } from '../../src/platform/native/addons.ts'

/**
 * `describe` for tests of an addon. They are skipped where it cannot be built, but never in CI.
 */
export function describeAddon (name, title, tests): void {
  const { addon, obstacle } = loadAddon(name)

  if (addon == null && process.env.CI != null && process.platform === 'linux' && process.env.TESSERAS_FAST_PATH !== '0') {
    throw new Error(`there is no native ${name}: ${obstacle}`)
  }

  (addon == null ? describe.skip : describe)(title, () => tests(addon))
}
