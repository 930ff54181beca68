import ts from 'typescript'
import type { Declarations } from './declarations.ts'

/**
 * `out` is what the package gives to a program, which may gain members. `in` is what a program gives to it, which may gain only optional ones.
 */
type Flow = 'in' | 'out'

const FLOWS: Flow[] = ['in', 'out']

const reverse = (flow: Flow): Flow => flow === 'in' ? 'out' : 'in'
const has = (flags: number, wanted: number): boolean => (flags & wanted) !== 0
const isOptional = (member: ts.Symbol): boolean => has(member.flags, ts.SymbolFlags.Optional)
const isRequiredMethod = (member: ts.Symbol): boolean => has(member.flags, ts.SymbolFlags.Method) && !isOptional(member)
const hasModifier = (member: ts.Symbol, flags: ts.ModifierFlags): boolean => member.declarations?.some(declaration => has(ts.getCombinedModifierFlags(declaration), flags)) === true
const choicesOf = (type: ts.Type): ts.Type[] => type.isUnion() ? type.types : [type]
const isIndexedAccess = (type: ts.Type): type is ts.IndexedAccessType => has(type.flags, ts.TypeFlags.IndexedAccess)
const isListener = (type: ts.Type): boolean => type.getCallSignatures().length > 0 || type.getProperty('handleEvent') != null
const isStructure = (type: ts.Type): boolean => has(type.flags, ts.TypeFlags.Object | ts.TypeFlags.Intersection)

/**
 * Finds what would stop a program that compiles against one module from compiling against another.
 *
 * Plain assignability will not do. It misses an optional member that is gone and a method's parameter that
 * has narrowed, and it refuses a service that has gained a member wherever a program passes that service back in.
 */
export class TypeComparison {
  private readonly declarations: Declarations
  private readonly checker: ts.TypeChecker
  private readonly released: Map<string, ts.Symbol>
  private readonly present: Map<string, ts.Symbol>

  /**
   * The present types that each released one has been compared with, which ends the walk through a recursive type
   */
  private readonly visited = { in: new Map<ts.Type, Set<ts.Type>>(), out: new Map<ts.Type, Set<ts.Type>>() }

  /**
   * Exported interfaces with methods that the package hands out. A program passes those on, and makes none of its own.
   */
  private handedOut = new Set<ts.Type>()

  constructor (declarations: Declarations, releasedFile: string, presentFile: string) {
    this.declarations = declarations
    this.checker = declarations.checker
    this.released = declarations.exportsOf(releasedFile)
    this.present = declarations.exportsOf(presentFile)
  }

  findBreaks (): string[] {
    const types = [...this.released].filter(([, symbol]) => has(symbol.flags, ts.SymbolFlags.Type)).map(([name, symbol]) => ({ name, type: this.checker.getDeclaredTypeOfSymbol(symbol) }))

    // the first walk only learns which way each type flows
    this.compareValues()
    this.handedOut = new Set(types.map(({ type }) => type).filter(type => this.visited.out.has(type) && type.getProperties().some(isRequiredMethod)))
    this.visited.in.clear()
    this.visited.out.clear()

    const breaks = this.compareValues()
    const uses = types.map(named => ({ ...named, flows: FLOWS.filter(flow => this.visited[flow].has(named.type)) }))

    return [...breaks, ...uses.flatMap(({ name, type, flows }) => this.compareNamedType(name, type, flows))]
  }

  private compareValues (): string[] {
    return [...this.released].filter(([, symbol]) => has(symbol.flags, ts.SymbolFlags.Value)).flatMap(([name, was]) => {
      const now = this.present.get(name)

      return now == null || !has(now.flags, ts.SymbolFlags.Value) ? [`${name} is no longer exported`] : this.compare(this.checker.getTypeOfSymbol(was), this.checker.getTypeOfSymbol(now), 'out', name)
    })
  }

  private compareNamedType (name: string, was: ts.Type, flows: Flow[]): string[] {
    const now = this.present.get(name)

    if (now == null || !has(now.flags, ts.SymbolFlags.Type)) {
      return [`the type ${name} is no longer exported`]
    }

    const findings = (flows.length > 0 ? flows : FLOWS).map(flow => this.compare(was, this.checker.getDeclaredTypeOfSymbol(now), flow, name))

    // a generic or a union may never be met as it was declared. Its uses have been compared, so either flow will do.
    return flows.length === 0 && findings.some(breaks => breaks.length === 0) ? [] : findings.flat()
  }

  private compare (was: ts.Type, now: ts.Type, given: Flow, path: string): string[] {
    const flow = this.handedOut.has(was) ? 'out' : given
    const partners = this.visited[flow].get(was) ?? new Set()

    if (was === now || partners.has(now)) {
      return []
    }

    this.visited[flow].set(was, partners.add(now))

    // a program that got `void` has not used it
    if (flow === 'out' && has(was.flags, ts.TypeFlags.Void)) {
      return []
    }

    return was.isUnion() || now.isUnion() ? this.compareChoices(was, now, flow, path) : this.compareSingle(was, now, flow, path)
  }

  private compareSingle (was: ts.Type, now: ts.Type, flow: Flow, path: string): string[] {
    if (was.isTypeParameter() && now.isTypeParameter()) {
      return this.compare(was.getConstraint() ?? this.checker.getUnknownType(), now.getConstraint() ?? this.checker.getUnknownType(), 'in', path)
    }

    // such as `Events[K]`
    if (isIndexedAccess(was) && isIndexedAccess(now)) {
      return this.compare(was.objectType, now.objectType, flow, path)
    }

    const [wasArguments, nowArguments] = this.argumentsOfOneGeneric(was, now)

    if (wasArguments.length > 0) {
      return wasArguments.flatMap((argument, index) => this.compare(argument, nowArguments[index], isListener(was) ? reverse(flow) : flow, path))
    }

    if (isStructure(was) && isStructure(now) && !(this.isForeignInterface(was) && this.isForeignInterface(now))) {
      return [...this.compareMembers(was, now, flow, path), ...this.compareIndexes(was, now, flow, path), ...this.compareOverloads(was, now, flow, path)]
    }

    return (flow === 'out' ? this.checker.isTypeAssignableTo(now, was) : this.checker.isTypeAssignableTo(was, now)) ? [] : [this.changed(was, now, path)]
  }

  private isForeignInterface (type: ts.Type): boolean {
    return this.declarations.isForeign(type.symbol) && has(type.symbol.flags, ts.SymbolFlags.Interface | ts.SymbolFlags.Class)
  }

  /**
   * For two uses of a foreign generic such as `Promise`, in which only the arguments can differ
   */
  private argumentsOfOneGeneric (was: ts.Type, now: ts.Type): Array<readonly ts.Type[]> {
    const [wasTarget, nowTarget] = [was, now].map(type => (type as ts.TypeReference).target)

    if (wasTarget != null && wasTarget === nowTarget && (this.isForeignInterface(was) || this.checker.isTupleType(was))) {
      return [was, now].map(type => this.checker.getTypeArguments(type as ts.TypeReference).slice(0, wasTarget.typeParameters?.length ?? 0))
    }

    return [[], []]
  }

  private compareChoices (was: ts.Type, now: ts.Type, flow: Flow, path: string): string[] {
    const { checker } = this
    const [wasChoices, nowChoices] = [choicesOf(was), choicesOf(now)]
    const gone = wasChoices.filter(choice => !nowChoices.includes(choice))
    const added = nowChoices.filter(choice => !wasChoices.includes(choice))

    const breaks = gone.flatMap(choice => {
      const successor = this.takeSuccessor(choice, added)

      if (successor != null) {
        return this.compare(choice, successor, flow, path)
      }

      // a program may compare what it gets with any of the released literals
      return checker.isTypeAssignableTo(choice, now) || (flow === 'out' && !choice.isLiteral()) ? [] : [this.changed(was, now, path)]
    })

    // one more literal among others is an addition, but `undefined` or another kind of value is not
    const strangers = added.filter(choice => !checker.isTypeAssignableTo(choice, checker.getBaseTypeOfLiteralType(was)))

    return flow === 'out' && strangers.length > 0 ? [...breaks, this.changed(was, now, path)] : breaks
  }

  /**
   * Removes and returns the candidate that shares most members with a choice that is not a primitive
   */
  private takeSuccessor (choice: ts.Type, candidates: ts.Type[]): ts.Type | undefined {
    const shared = (other: ts.Type): number => choice.getProperties().filter(({ name }) => other.getProperty(name) != null).length
    const [best] = candidates.filter(other => isStructure(choice) ? isStructure(other) : choice.isTypeParameter() && other.isTypeParameter()).sort((a, b) => shared(b) - shared(a))

    return best == null ? undefined : candidates.splice(candidates.indexOf(best), 1)[0]
  }

  private membersOf (type: ts.Type): Map<ts.__String, ts.Symbol> {
    return new Map(type.getProperties().filter(member => !hasModifier(member, ts.ModifierFlags.Private)).map(member => [member.escapedName, member]))
  }

  private compareMembers (was: ts.Type, now: ts.Type, flow: Flow, path: string): string[] {
    const [wasMembers, nowMembers] = [this.membersOf(was), this.membersOf(now)]
    const required = flow === 'in' ? [...nowMembers].filter(([key, member]) => !isOptional(member) && (!wasMembers.has(key) || isOptional(wasMembers.get(key)))) : []

    return [
      ...required.map(([, { name }]) => `${path}.${name} is now required`),
      ...[...wasMembers].flatMap(([key, member]) => this.compareMember(member, nowMembers.get(key), flow, `${path}.${member.name}`))
    ]
  }

  private compareMember (was: ts.Symbol, now: ts.Symbol | undefined, flow: Flow, path: string): string[] {
    if (now == null) {
      return [`${path} is gone`]
    }

    const [wasDefault, nowDefault] = [was, now].map(member => JSON.stringify(this.declarations.defaultOf(member)))
    const frozen = hasModifier(now, ts.ModifierFlags.Readonly) && !hasModifier(was, ts.ModifierFlags.Readonly)

    return [
      ...wasDefault != null && wasDefault !== nowDefault ? [`${path} had the default ${wasDefault}, and has ${nowDefault ?? 'none'}`] : [],
      ...frozen ? [`${path} is now read-only`] : [],
      ...this.compare(this.checker.getTypeOfSymbol(was), this.checker.getTypeOfSymbol(now), flow, path)
    ]
  }

  private compareIndexes (was: ts.Type, now: ts.Type, flow: Flow, path: string): string[] {
    return this.checker.getIndexInfosOfType(was).flatMap(({ keyType, type }) => {
      const index = this.checker.getIndexInfosOfType(now).find(other => other.keyType === keyType)

      return index == null ? [`${path}[] is gone`] : this.compare(type, index.type, flow, `${path}[]`)
    })
  }

  /**
   * Overloads are paired in their order, so a new one goes last
   */
  private compareOverloads (was: ts.Type, now: ts.Type, flow: Flow, path: string): string[] {
    return [ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap(kind => this.checker.getSignaturesOfType(was, kind).flatMap((signature, index) => {
      const successor = this.checker.getSignaturesOfType(now, kind)[index]

      return successor == null ? [`${path} can no longer be called as ${this.checker.signatureToString(signature)}`] : this.compareSignatures(signature, successor, flow, path)
    }))
  }

  private compareSignatures (was: ts.Signature, now: ts.Signature, flow: Flow, path: string): string[] {
    const { checker } = this
    const [caller, callee] = flow === 'out' ? [was, now] : [now, was]
    const needed = (signature: ts.Signature): number => signature.getDeclaration()?.parameters.filter(parameter => !checker.isOptionalParameter(parameter) && parameter.dotDotDotToken == null).length ?? 0

    const parameters = was.parameters.flatMap((parameter, index) => {
      const where = `${path}(${parameter.name})`

      return index < now.parameters.length ? this.compare(checker.getTypeOfSymbol(parameter), checker.getTypeOfSymbol(now.parameters[index]), reverse(flow), where) : [`${where} is gone`]
    })

    return [
      ...needed(callee) > needed(caller) ? [`${path} had ${needed(was)} required parameters, and has ${needed(now)}`] : [],
      ...parameters,
      ...this.compare(was.getReturnType(), now.getReturnType(), flow, `${path}()`)
    ]
  }

  private changed (was: ts.Type, now: ts.Type, path: string): string {
    const [before, after] = [was, now].map(type => this.checker.typeToString(type, undefined, ts.TypeFormatFlags.InTypeAlias))

    return `${path} was ${before}, and is ${after}`
  }
}
