import { expect } from 'aegir/chai'
import { Declarations, declarationFile } from './declarations.ts'
import { TypeComparison } from './type-comparison.ts'
import { present, releases } from './versions.ts'

for (const release of releases) {
  describe(`the exports of ${release.name}`, () => {
    const entries = Object.keys(release.entries)
    let declarations: Declarations

    before(() => {
      expect(present.entries).to.include.all.keys(entries)
      declarations = new Declarations([release, present].flatMap(version => entries.map(entry => declarationFile(version, entry))))
    })

    entries.forEach(entry => {
      it(`are all in "${entry}"`, () => {
        expect(present.entries[entry]).to.include.all.keys(Object.keys(release.entries[entry]))

        for (const [name, was] of Object.entries(release.entries[entry])) {
          const now = present.entries[entry][name]

          expect(typeof now, name).to.equal(typeof was)

          if (Array.isArray(was)) {
            expect(now, name).to.include.members(was)
          }
        }
      })

      it(`have types in "${entry}" against which the same programs compile`, () => {
        expect(new TypeComparison(declarations, declarationFile(release, entry), declarationFile(present, entry)).findBreaks()).to.deep.equal([])
      })
    })
  })
}
