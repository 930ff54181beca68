/**
 * Another process, or another node in this one, has the data folder open
 */
export class DataDirInUseError extends Error {
  static name = 'DataDirInUseError'
  name = 'DataDirInUseError'
}

/**
 * The data folder, or a key file, cannot be read or written
 */
export class DataDirError extends Error {
  static name = 'DataDirError'
  name = 'DataDirError'
}
