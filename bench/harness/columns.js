// The columns that are our own build, and what each sets in `udpEndpoint`
export const OUR_COLUMNS = {
  ours: {},
  'ours-dgram': { fastPath: false },
  portable: { crypto: 'portable' }
}

export const isOurs = (row, column) => row.solo === true || column in OUR_COLUMNS || column === 'release'
