/**
 * The index of the first item that is not `before` the point sought, in a list where all that are come first
 */
export function bisect<T> (items: readonly T[], before: (item: T) => boolean): number {
  let low = 0

  for (let high = items.length; low < high;) {
    const middle = (low + high) >> 1

    if (before(items[middle])) {
      low = middle + 1
    } else {
      high = middle
    }
  }

  return low
}
