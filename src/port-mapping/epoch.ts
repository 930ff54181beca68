/**
 * Follows the seconds for which a router says that it has kept its mappings, by the rule of RFC 6887, 8.5.
 * That of NAT-PMP is a little looser, and a false alarm costs only an early renewal.
 */
export class Epoch {
  private last?: { theirs: number, ours: number }

  /**
   * Takes the router's count as it arrives at `now`, in ms. False if the router has lost its state since the last.
   */
  continues (theirs: number, now: number): boolean {
    const { last } = this
    const ours = now / 1000
    this.last = { theirs, ours }

    if (last == null) {
      return true
    }

    const [there, here] = [theirs - last.theirs, ours - last.ours]

    return there >= -1 && here + 2 >= there - there / 16 && there + 2 >= here - here / 16
  }
}
