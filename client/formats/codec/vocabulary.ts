// Words that most modules spell out: zstd's dictionary for the literals. Part of the format, so never edit it.

/** Components of the names of Lean's own environment extensions, syntax and core library. */
const NAME_COMPONENTS = `
  Mathlib Batteries Std Aesop Data Algebra Order Analysis Topology Logic Basic Defs Lemmas Util Linter Function Set Finset
  Real Complex Rat Int Fin Array String Char Option Prod Sum Subtype Sigma PUnit Unit PProd PSigma Quot mk fst snd val
  Semiring CommSemiring Ring CommRing Field DivisionRing Monoid AddMonoid AddCommMonoid Group AddGroup AddCommGroup
  toSemiring toCommSemiring toRing toCommRing toMonoid toAddMonoid toAddCommMonoid toAddGroup toAddCommGroup toZero toOne
  toAdd toMul toNeg toSub toDiv toInv toLE toLT toPreorder toPartialOrder Preorder PartialOrder LinearOrder Lattice
  MulZeroClass AddZeroClass MulOneClass MonoidWithZero NonAssocSemiring NonUnitalNonAssocSemiring Distrib DivInvMonoid
  SubNegMonoid AddMonoidWithOne NatCast cast Module SMul HSMul hSMul instHSMul DFunLike coe TopologicalSpace
  Zero One toOfNat0 toOfNat1 Add HAdd hAdd instHAdd Sub HSub hSub instHSub Mul HMul hMul instHMul Div HDiv hDiv instHDiv
  Pow HPow hPow instHPow Neg neg Inv inv HAppend hAppend LE le LT lt GE ge GT gt Membership mem OfNat ofNat instOfNatNat
  instAddNat instMulNat instLENat instLTNat Monad Bind bind toBind Pure pure toPure toApplicative Functor map
  Inhabited default Nonempty Repr reprPrec Format BEq beq Decidable DecidableEq isTrue isFalse decide ite dite Classical
  propDecidable WellFounded fix SizeOf sizeOf sizeOf_spec _sizeOf_1 _sizeOf_inst rec recOn casesOn brecOn below
  noConfusion noConfusionType ctorIdx toCtorIdx inj injEq match_1 proof_1 _proof_1 _simp_1 eq_1 eq_def _cstage1 _cstage2
  _rarg _redArg _boxed _closed_1 _lambda_1 _lam_0 _spec_1 _neutral _obj motive self inst h_1 h_2 u_1 u_2
  True False intro elim Not And left right Or inl inr Iff mp mpr Exists Ne absurd HEq eq_of_heq Eq refl rfl symm trans
  ndrec subst congr congrArg congrFun funext propext id of_eq_true eq_true eq_false eq_self iff_self letFun
  Bool true false List nil cons Nat zero succ none some
  Syntax node ident atom null SourceInfo fromRef Name anonymous str num mkStr1 mkStr2 mkStr3 mkStr4 addMacroScope
  ParserDescr TrailingParserDescr binary unary symbol nonReservedSymbol cat andthen optional Macro Exception Expr
  term tactic tacticSeq tacticSeq1Indented app paren hole simp _private _hygCtx _hyg _@ _aux
  Parser Term Command Tactic Elab Meta Compiler LCNF IR PrettyPrinter Delaborator Server Match Structural WF Simp Grind
  namespacesExt protectedExt aliasExtension attributeExtension reducibilityAttrs reducibilityCoreExt reducibilityExtraExt
  externAttr exportAttr regularInitAttr builtinInitAttr inlineAttrs specializeAttr specExtension implementedByAttr
  neverExtractAttr classExtension instanceExtension defaultInstanceExtension auxRecExt noConfusionExt structureExt
  projectionFnInfoExt declRangeExt docStringExt moduleDocExt inheritDocStringExt noncomputableExt matchPatternAttr
  Extension extension matchEqnsExt eqnInfoExt simpExtension congrExtension simprocDeclExt simprocExtension
  unificationHintExtension recursorAttribute customEliminatorExt coeDeclAttr coeExt deprecatedAttr parserExtension
  macroAttribute termElabAttribute commandElabAttribute tacticElabAttribute formatterAttribute parenthesizerAttribute
  categoryParenthesizerAttribute combinatorFormatterAttribute combinatorParenthesizerAttribute delabAttribute
  appUnexpanderAttribute elabAsElim elabWithoutExpectedTypeAttr CSimp ext baseExt monoExt baseTypeExt monoTypeExt
  declMapExt closedTermCacheExt UnreachableBranches functionSummariesExt completionBlackListExt symbolFrequency
  Init Lean`;

/** Phrases of Lean's C, with 0 for a number and | after each. */
const C_PHRASES = `// Lean compiler output
|// Module: |// Imports: public import Init
|#include <lean/lean.h>
|#if defined(__clang__)
|#pragma clang diagnostic ignored "-Wunused-parameter"
|#pragma clang diagnostic ignored "-Wunused-label"
|#elif defined(__GNUC__) && !defined(__CLANG__)
|#pragma GCC diagnostic ignored "-Wunused-parameter"
|#pragma GCC diagnostic ignored "-Wunused-label"
|#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
|#endif
|#ifdef __cplusplus
|extern "C" {
|static lean_object* _init_l____closed__0() {
|LEAN_EXPORT lean_object* l____boxed(lean_object*, lean_object*, lean_object*);
|LEAN_EXPORT uint0_t l____redArg___lam__0(lean_object* x_0, lean_object* x_0, lean_object* x_0) {
|_start:
|{
|lean_object* x_0; |uint0_t x_0; |x_0 = lean_box(0);
|x_0 = lean_unbox(x_0);
|x_0 = lean_unsigned_to_nat(0u);
|x_0 = lean_mk_string_unchecked("", 0, 0);
|x_0 = l_Lean_Name_mkStr0(x_0, x_0);
|x_0 = lean_alloc_closure((void*)(l____boxed), 0, 0);
|lean_closure_set(x_0, 0, x_0);
|x_0 = lean_apply_0(x_0, x_0, x_0);
|x_0 = lean_nat_dec_eq(x_0, x_0);
|x_0 = lean_array_push(x_0, x_0);
|switch (lean_obj_tag(x_0)) {
|case 0:
|default: 
|if (lean_obj_tag(x_0) == 0)
|x_0 = !lean_is_exclusive(x_0);
|if (x_0 == 0)
|else
|x_0 = lean_ctor_get(x_0, 0);
|lean_inc(x_0);
|lean_inc_ref(x_0);
|lean_dec(x_0);
|lean_dec_ref(x_0);
|if (lean_is_exclusive(x_0)) {
| lean_ctor_release(x_0, 0);
|} else {
|if (lean_is_scalar(x_0)) {
|x_0 = lean_alloc_ctor(0, 0, 0);
|lean_ctor_set(x_0, 0, x_0);
|lean_ctor_set_uint0(x_0, sizeof(void*)*0, x_0);
|goto _start;
|goto block_0;
|return x_0;
|lean_object* initialize_Init(uint0_t builtin, lean_object*);
|static bool _G_initialized = false;
|LEAN_EXPORT lean_object* initialize_(uint0_t builtin, lean_object* w) {
|lean_object * res;
|if (_G_initialized) return lean_io_result_mk_ok(lean_box(0));
|_G_initialized = true;
|res = initialize_Init(builtin, lean_io_mk_world());
|if (lean_io_result_is_error(res)) return res;
|lean_dec_ref(res);
|lean_mark_persistent(l_|return lean_io_result_mk_ok(lean_box(0));
|`;

/** Phrases of an `.ilean`, written the same way. */
const ILEAN_PHRASES = [
  '{"decls":{},"directImports":[["Mathlib.Tactic",false,false,false]],"module":"","references":{',
  '"{\\"c\\":{\\"m\\":\\"Init.Prelude\\",\\"n\\":\\"Nat\\"}}":{"definition":null,"usages":[|[0,0,0,0]|',
  '[0,0,0,0,"",0,0,0,0,0,0,0,0]|]},"{\\"c\\":{\\"m\\":\\"Init.Core\\",\\"n\\":\\"\\"}}":{"definition":|',
  ',"usages":[]}},"version":0}|',
].join("");

export const VOCABULARY: Uint8Array = Buffer.from(
  `${(C_PHRASES + ILEAN_PHRASES).replaceAll("|", "1")}${NAME_COMPONENTS.trim().split(/\s+/).join("\0")}\0`,
);
