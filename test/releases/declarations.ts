import { join } from 'node:path'
import ts from 'typescript'
import type { Version } from './versions.ts'

/**
 * Declaration files in one compiler, so that their types can be compared, and a dependency's type is the same object in all
 */
export class Declarations {
  readonly checker: ts.TypeChecker
  private readonly program: ts.Program

  constructor (files: string[]) {
    this.program = ts.createProgram(files, { strict: true, noEmit: true, target: ts.ScriptTarget.ES2024, module: ts.ModuleKind.Node16, types: ['node'] })
    this.checker = this.program.getTypeChecker()
  }

  /**
   * The values and types that a file exports, wherever they are declared
   */
  exportsOf (file: string): Map<string, ts.Symbol> {
    const { checker } = this
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(this.program.getSourceFile(file)))

    return new Map(symbols.map(symbol => [symbol.name, (symbol.flags & ts.SymbolFlags.Alias) === 0 ? symbol : checker.getAliasedSymbol(symbol)]))
  }

  /**
   * Whether a dependency or the language declares it
   */
  isForeign (symbol?: ts.Symbol): boolean {
    return symbol?.declarations?.every(declaration => declaration.getSourceFile().fileName.includes('/node_modules/')) === true
  }

  /**
   * A member's `@default`, if that is a value and not a description
   */
  defaultOf (member: ts.Symbol): unknown {
    const text = ts.displayPartsToString(member.getJsDocTags(this.checker).find(({ name }) => name === 'default')?.text)

    try {
      return JSON.parse(text.replaceAll("'", '"').replace(/(?<=\d)_(?=\d)/g, ''))
    } catch {
      return undefined
    }
  }
}

export function declarationFile ({ root, manifest }: Version, entry: string): string {
  return join(root, manifest.exports[entry].types)
}
